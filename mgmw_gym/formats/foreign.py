"""Formats that we do not read, and how to convert each."""

from mgmw_gym.support.checks import InputError

_NETWORKX = "Convert it with networkx: nx.write_graphml(nx.{}(path), 'network.graphml')."
_PANDAS = "Convert it with pandas: pd.read_{}(path).to_csv('network.csv', index=False)."
_ADVICE = {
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


def refuse_foreign(suffix: str, data: bytes) -> None:
    """By its name, or by its first bytes if it is misnamed."""
    if data.startswith(b"\xd0\xcf\x11\xe0") or (data.startswith(b"PK\3\4") and b"xl/workbook" in data):
        suffix = ".xlsx"
    elif data.startswith(b"PK\3\4") and suffix in (".csv", ".txt"):
        suffix = ".zip"
    elif data[:2] in (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"):
        suffix = ".pkl"
    for suffixes, (what, advice) in _ADVICE.items():
        if suffix in suffixes.split():
            raise InputError(f"We do not read this format: the file is {what}. {advice}")
