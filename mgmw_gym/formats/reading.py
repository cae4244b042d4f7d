"""Recognise a file's format, and pass the file to the reader for that format.

All checks of the format are here, so a reader is entered only for a file that looks like its own. Text that fits no
special format is read as a table.
"""

import re
from pathlib import Path
from typing import Any

from mgmw_gym.formats import dimacs, metis, networkx_lists
from mgmw_gym.formats.array_graphs import array_graph, listed_graph
from mgmw_gym.formats.arrays import read_arrays
from mgmw_gym.formats.delimited import is_comment
from mgmw_gym.formats.gml import read_gml
from mgmw_gym.formats.graph import Graph, Hints
from mgmw_gym.formats.graphml import read_graphml
from mgmw_gym.formats.node_link import parse_json, read_node_link
from mgmw_gym.formats.tables import table_graph
from mgmw_gym.network.graphs import TooLargeError
from mgmw_gym.support.checks import InputError, warn
from mgmw_gym.support.collector import collector_paused
from mgmw_gym.support.files import decode, read_bytes, suffix_of

_TEXT_SUFFIXES = ".csv .tsv .txt .dat .edges .edgelist .el .mat .mtx .col .clq .mis .gr .dimacs"
_SAMPLE_CHARACTERS = 100_000  # from the start of a text, to recognise DIMACS or an edge list of networkx
_METIS_SAMPLE_CHARACTERS = 10_000  # the first line of a METIS graph must lie within these

# The first bytes of binary formats
_ZIP = b"PK\3\4"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PICKLES = (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5")  # protocols 2 to 5

_NETWORKX = "Convert it with networkx: nx.write_graphml(nx.{}(path), 'network.graphml')."
_PANDAS = "Convert it with pandas: pd.read_{}(path).to_csv('network.csv', index=False)."
# Formats that we do not read, by their suffixes: what such a file is, and how to convert it
_UNSUPPORTED = {
    ".xlsx .xlsm .xlsb .xls .ods .numbers": ("a workbook", "Save its sheet as CSV, with File > Save As."),
    ".pkl .pickle .gpickle .p .joblib .pt .pth": (
        "pickled, and opening it could run code",
        "If you trust it, open it in Python, and pass the graph to Network.from_graph or save it as GraphML.",
    ),
    ".gexf": ("GEXF", _NETWORKX.format("read_gexf")),
    ".net .paj .pajek": ("Pajek's", _NETWORKX.format("read_pajek")),
    ".dot .gv": ("Graphviz's", _NETWORKX.format("nx_pydot.read_dot")),
    ".g6 .graph6": ("graph6", _NETWORKX.format("read_graph6")),
    ".s6 .sparse6": ("sparse6", _NETWORKX.format("read_sparse6")),
    ".parquet": ("Parquet", _PANDAS.format("parquet")),
    ".feather .arrow": ("Arrow", _PANDAS.format("feather")),
    ".jsonl .ndjson": ("JSON Lines", _PANDAS.format("json").replace("(path)", "(path, lines=True)")),
    ".h5 .hdf5": ("HDF5", "Read the array with h5py, and save it with numpy.save."),
    ".yaml .yml": ("YAML", "Convert it to node-link JSON, or write a scenario file in TOML."),
    ".kml .kmz .geojson .shp .gpx": ("a map", "Export its points as CSV, with the columns id, latitude and longitude."),
    ".pcap .pcapng .cap": ("a capture", "Export it from Wireshark, with File > Export Packet Dissections > As CSV."),
    ".zip .tar .tgz .7z .rar .zst": ("an archive", "Unpack it, and name the file inside."),
}


@collector_paused()
def read_graph(path: Path, hints: Hints) -> Graph:
    """Read a file in any supported format, and return its nodes and links with their attributes."""
    data, suffix = read_bytes(path), suffix_of(path)
    if (arrays := arrays_in(data, suffix)) is not None:
        return array_graph(arrays, hints)
    refuse_unsupported(suffix, data)
    if suffix in (".npy", ".npz"):
        raise InputError("This is not an array of NumPy's. Save it again with numpy.save.")
    if suffix in (".graphml", ".xml"):
        return read_graphml(data, hints)
    is_known = suffix in (".json", ".gml", ".adjlist", *metis.SUFFIXES, *_TEXT_SUFFIXES.split())
    if not (is_known or hints.kind):
        raise InputError(
            f"We do not know the file type {suffix!r}. If it is a table in text, say what it holds with --kind. "
            "If not, convert it to CSV, GraphML, GML, node-link JSON or .npy."
        )
    text = decode(data, hints.encoding)
    if suffix == ".gml":
        return read_gml(text, hints)
    if hints.graph is not None:
        raise InputError("--graph chooses among the graphs of a file, and this format holds one. Leave it out.")
    if suffix == ".json":
        document = parse_json(text)
        is_table = isinstance(document, list) and bool(document) and all(type(row) is list and row for row in document)
        return listed_graph(document, hints) if is_table else read_node_link(document)
    if suffix == ".adjlist":
        return networkx_lists.read_adjacency_list(text)
    if _is_dimacs(text):
        return dimacs.read_dimacs(text)
    if graph := _metis_graph(text, suffix, hints):
        return graph
    return networkx_lists.read_with_dicts(text) if _has_attribute_dicts(text) else table_graph(text, hints)


def arrays_in(data: bytes, suffix: str) -> dict[str, Any] | None:
    """Return a file's dense or sparse arrays by name, or None if its first bytes show no format for arrays."""
    if data.startswith(b"\x93NUMPY"):
        return read_arrays(data, "npy")
    if data.startswith(b"PK") and _first_name_in_zip(data).endswith(b".npy"):
        return read_arrays(data, "npz")
    if data.startswith(b"MATLAB"):
        return read_arrays(data, "matlab")
    if re.match(rb"(\xef\xbb\xbf)?\s*%+MatrixMarket", data):
        return read_arrays(data, "matrix-market")
    # MATLAB's format 4 has no signature. It begins with small binary integers, which have zero bytes.
    is_old_matlab = suffix == ".mat" and b"\0" in data[:4] and b"\0\0" in data[:20]
    return read_arrays(data, "matlab") if is_old_matlab else None


def _first_name_in_zip(data: bytes) -> bytes:
    """A zip file has the length of its first entry's name in bytes 26 and 27, and the name from byte 30 on."""
    return data[30 : 30 + int.from_bytes(data[26:28], "little")]


def refuse_unsupported(suffix: str, data: bytes) -> None:
    """Raise an error that says how to convert the file, if its suffix or first bytes show a format we do not read."""
    if data.startswith(_OLD_EXCEL) or (data.startswith(_ZIP) and b"xl/workbook" in data):
        suffix = ".xlsx"
    elif data.startswith(_ZIP) and suffix in (".csv", ".txt"):
        suffix = ".zip"
    elif data.startswith(_PICKLES):
        suffix = ".pkl"
    for suffixes, (what, advice) in _UNSUPPORTED.items():
        if suffix in suffixes.split():
            raise InputError(f"We do not read this format: the file is {what}. {advice}")


def _is_dimacs(text: str) -> bool:
    """Recognise DIMACS by its problem line, or else by lines that all begin with "e".

    Lines that all begin with "a" are not enough, because a node named "a" may well be the sender of all links.
    """
    whole_lines = text[:_SAMPLE_CHARACTERS].split("\n")[:-1] or [text]
    lines = [line for line in map(str.strip, whole_lines) if line and not dimacs.COMMENT_LINE.match(line)]
    if not lines:
        return False
    has_problem_line = bool(dimacs.PROBLEM_LINE.fullmatch(lines[0]))
    return has_problem_line or all(line[0] == "e" and dimacs.EDGE_LINE.fullmatch(line) for line in lines)


def _has_attribute_dicts(text: str) -> bool:
    """Return whether the first line of data ends with a dict of attributes, as `networkx.write_edgelist` writes it."""
    lines = (line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip() and not is_comment(line))
    return bool(networkx_lists.LINE_WITH_DICT.fullmatch(next(lines, "")))


def _metis_graph(text: str, suffix: str, hints: Hints) -> Graph | None:
    """Return the text's METIS graph, or None if the text is to be read in another way.

    A METIS graph with two neighbours on each line looks like a list of pairs, so that case needs the user's word.
    """
    if suffix in metis.SUFFIXES:
        try:
            return metis.read_metis(text)
        except InputError as error:
            if isinstance(error, TooLargeError):
                raise
            if hints.kind is None or not _is_rectangular(text):
                raise InputError(f"{error} If the file is a table and no METIS graph, name it .txt.") from None
            warn(f"It is read as a table, because it is no METIS graph: {error} To confirm, name it .txt.")
            return None
    if hints.kind not in (None, "edges", "conflicts") or (graph := _try_metis(text)) is None:
        return None
    if _is_rectangular(text) and hints.header is False:
        warn("It is read as a list of pairs, though it could be a METIS graph. If it is METIS, name it .graph.")
        return None
    if _is_rectangular(text):
        raise InputError(
            "This could be a METIS graph, with each vertex's neighbours on a line, or a list of pairs. If it is METIS, "
            "name it .graph. If it is a list, put the header 'source target' in place of its first line."
        )
    return graph


def _try_metis(text: str) -> Graph | None:
    """Return the graph if the text follows the METIS format in every detail and has edges, and otherwise None."""
    top = text[:_METIS_SAMPLE_CHARACTERS].split("\n")
    lines = (line.strip() for line in top if line.strip() and not line.startswith(metis.COMMENT_MARKS))
    try:
        graph = metis.read_metis(text) if metis.FIRST_LINE.fullmatch(next(lines, "")) else None
    except InputError:
        return None
    return graph if graph and graph.arcs else None


def _is_rectangular(text: str) -> bool:
    """Whether the lines after the first have equally many cells, so that they could be a table."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(("%", "#"))]
    return len({len(line.split()) for line in lines[1:]}) <= 1
