"""Recognise a file's format, and pass the file to the reader for that format.

All checks of the format are here, so a reader is entered only for a file that looks like its own. Text that fits no
special format is read as a table.
"""

import re
from pathlib import Path
from typing import Any

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.files import decode, read_bytes, suffix_of
from mgmw_gym.io.formats.arrays import array_graph, arrays_in_json, listed_graph, read_arrays
from mgmw_gym.io.formats.delimited import is_comment
from mgmw_gym.io.formats.graph import Graph, Hints
from mgmw_gym.io.formats.line_based import (
    COMMENT_LINE,
    EDGE_LINE,
    FIRST_LINE,
    LINE_WITH_DICT,
    PROBLEM_LINE,
    SUFFIXES,
    read_adjacency_list,
    read_dimacs,
    read_metis,
    read_with_dicts,
)
from mgmw_gym.io.formats.nested import parse_json, read_gml, read_graphml, read_node_link
from mgmw_gym.io.formats.tables import table_graph
from mgmw_gym.model.graphs import TooLargeError, collector_paused

_TEXT_SUFFIXES = (
    ".csv .tsv .txt .dat .edges .edgelist .el .mat .mtx .col .clq .mis .gr .dimacs .json .gml .graphml .xml .adjlist"
)
_SAMPLE_CHARACTERS = 100_000  # from the start of a text, to recognise its format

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
    ".npy .npz": ("no array of NumPy's", "Save it again with numpy.save."),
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
    text, suffix = arrays_or_text(path, hints.encoding, is_table=hints.kind is not None), suffix_of(path)
    if not isinstance(text, str):
        return array_graph(text, hints)
    if suffix in (".graphml", ".xml"):
        return read_graphml(text, hints)
    if suffix == ".gml":
        return read_gml(text, hints)
    document: Any = parse_json(text) if suffix == ".json" else None
    if arrays := arrays_in_json(document):
        return array_graph(arrays, hints)
    if hints.graph is not None:
        raise InputError("--graph chooses among the graphs of a file, and this format holds one. Leave it out.")
    if suffix == ".json":
        is_table = isinstance(document, list) and bool(document) and all(type(row) is list and row for row in document)
        return listed_graph(document, hints) if is_table else read_node_link(document)
    if suffix == ".adjlist":
        return read_adjacency_list(text)
    if _is_dimacs(text):
        return read_dimacs(text)
    if graph := _metis_graph(text, suffix, hints):
        return graph
    has_dicts = LINE_WITH_DICT.fullmatch("".join(_data_lines(text)[:1]))
    return read_with_dicts(text) if has_dicts else table_graph(text, hints)


def arrays_or_text(path: Path, encoding: str | None, is_table: bool = True) -> dict[str, Any] | str:
    """Return a file's arrays by name, or else its text. With `is_table`, a file of text may have any suffix."""
    data, suffix = read_bytes(path), suffix_of(path)
    if (arrays := read_arrays(data, suffix)) is not None:
        return arrays
    if data.startswith(_OLD_EXCEL) or (data.startswith(_ZIP) and b"xl/workbook" in data):
        suffix = ".xlsx"
    elif data.startswith(_ZIP) and suffix in (".csv", ".txt"):
        suffix = ".zip"
    elif data.startswith(_PICKLES):
        suffix = ".pkl"
    for suffixes, (what, advice) in _UNSUPPORTED.items():
        if suffix in suffixes.split():
            raise InputError(f"We do not read this format: the file is {what}. {advice}")
    if not (is_table or suffix in (*SUFFIXES, *_TEXT_SUFFIXES.split())):
        raise InputError(f"We do not know the file type {suffix!r}. Convert it to CSV, or for a table give --kind.")
    # Editors save XML in a new encoding and leave the declaration alone, so a claim of Unicode is not trusted.
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w.-]+)", data[:200], re.IGNORECASE)
    return decode(data, encoding or (declared[1].decode() if declared else None))


def _data_lines(text: str) -> list[str]:
    """Return the first lines that are not empty or comments, from which a text's format is recognised."""
    lines = map(str.strip, text[:_SAMPLE_CHARACTERS].split("\n")[:-1] or [text])
    return [line for line in lines if line and not is_comment(line) and line[0] != "%"]


def _is_dimacs(text: str) -> bool:
    """Recognise DIMACS by its problem line, or else by lines that all begin with "e". An "a" may be a node."""
    lines = [line for line in _data_lines(text) if not COMMENT_LINE.match(line)] or [" "]
    has_problem_line = bool(PROBLEM_LINE.fullmatch(lines[0]))
    return has_problem_line or all(line[0] == "e" and EDGE_LINE.fullmatch(line) for line in lines)


def _metis_graph(text: str, suffix: str, hints: Hints) -> Graph | None:
    """Return the text's METIS graph, or None if it is none. Under another name, it must keep to every detail."""
    is_named, lines = suffix in SUFFIXES, _data_lines(text)
    may_be_metis = hints.kind in (None, "edges", "conflicts") and FIRST_LINE.fullmatch("".join(lines[:1]))
    try:
        graph = read_metis(text) if is_named or (may_be_metis and not hints.columns) else None
    except InputError as error:
        if not is_named:
            return None
        advice = "" if isinstance(error, TooLargeError) else " If the file is a table and no METIS graph, name it .txt."
        raise InputError(f"{error}{advice}") from None
    if graph and graph.arcs and not is_named and len({len(line.split()) for line in lines[1:]}) <= 1:
        raise InputError("If it is METIS, name it .graph. If it is a list of pairs, give --columns source,target.")
    return graph if is_named or (graph and graph.arcs) else None
