"""Recognise a file's format, and pass the file to its reader. Text that fits no special format is read as a table."""

import re
from pathlib import Path
from typing import Any

from mgmw_gym._support.checks import InputError
from mgmw_gym._support.files import decode, read_bytes, suffix_of
from mgmw_gym.io.formats.arrays import array_graph, arrays_in_json, listed_graph, read_arrays
from mgmw_gym.io.formats.graph import Graph, Hints
from mgmw_gym.io.formats.line_based import METIS_SUFFIXES, line_based_graph
from mgmw_gym.io.formats.nested import parse_json, read_gml, read_graphml, read_node_link
from mgmw_gym.io.formats.tables import table_graph
from mgmw_gym.model.graphs import collector_paused

_TEXT_SUFFIXES = (
    ".csv .tsv .txt .dat .edges .edgelist .el .mat .mtx .col .clq .mis .gr .dimacs .json .gml .graphml .xml .adjlist"
)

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
    return line_based_graph(text, suffix, hints) or table_graph(text, hints)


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
    if not (is_table or suffix in (*METIS_SUFFIXES, *_TEXT_SUFFIXES.split())):
        raise InputError(f"We do not know the file type {suffix!r}. Convert it to CSV, or for a table give --kind.")
    # Editors save XML in a new encoding and leave the declaration alone, so a claim of Unicode is not trusted.
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w.-]+)", data[:200], re.IGNORECASE)
    return decode(data, encoding or (declared[1].decode() if declared else None))
