import json

import networkx as nx
import numpy as np
import pytest

from mgmw_gym import InputError, ModelWarning, load_scenario, theory, traffic
from mgmw_gym.model import graphs

LINKS = [("Zürich", "#2", 1.5), (7, "Zürich", 1250.25), ("#2", 7, 3.0), ("Zürich", "#2", 0.5)]
ROWS = [{"source": a, "target": b, "capacity": c} for a, b, c in LINKS]
TEXTS = {
    "net.json": json.dumps({"nodes": [{"id": "unused"}], "links": ROWS}, ensure_ascii=False, indent=1),
    "edges.json": json.dumps({"edges": [row | {"source": str(row["source"])} for row in ROWS]}, ensure_ascii=False),
    "netjson.json": json.dumps(
        {
            "type": "NetworkGraph",
            "links": [{"source": a, "target": b, "properties": {"capacity": c}} for a, b, c in LINKS],
        },
        ensure_ascii=False,
    ),
    "net.graphml": '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<graphml><key id="d" for="edge" attr.name="capacity"/><graph>\n'
    + "".join(f'<edge source="{a}" target="{b}"><data key="d">{c}</data></edge>\n' for a, b, c in LINKS)
    + "</graph></graphml>",
    "net.gml": 'graph [\nnode [ id 1 label "x" ]\nnode [ id 2 label "x" ]\n'
    + "".join(f'edge [ source "{a}" target "{b}" capacity {c} ]\n' for a, b, c in LINKS)
    + "]",
    "net.csv": "source,target,capacity\n" + "".join(f"{a},{b},{c}\n" for a, b, c in LINKS),
    "bare.txt": "# a comment\n" + "".join(f"{a}  {b}\t{c}\n" for a, b, c in LINKS),
    "commas.txt": "".join(f"{a} {b} {c}\n".replace(".", ",") for a, b, c in LINKS),
    "net.tsv": "\ufeffTO\t From \tCapacity (Mbit/s)\n" + "".join(f"{b}\t{a}\t{c}\n" for a, b, c in LINKS),
    "excel.csv": "sep=;\nOur mesh, 2026;;\n;;\nSource ; Target;CAPACITY;\n"
    'Zürich;#2;1,5;\n;;\n7;"Zürich";1.250,25\n\n#2;7;3\nZürich;#2;0,5\n',
}


def write(folder, name, text, encoding="utf-8", newline="\n"):
    (folder / name).write_text(text, encoding, newline=newline)
    return folder / name


def assert_is_the_sample(network):
    assert network.edges == (("Zürich", "#2"), (7, "Zürich"), ("#2", 7), ("Zürich", "#2", 1))
    assert network.capacities.tolist() == [1.5, 1250.25, 3, 0.5]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
@pytest.mark.parametrize("name", TEXTS)
def test_every_format_gives_the_same_network(name, encoding, newline, tmp_path):
    text = TEXTS[name].lstrip("\ufeff") if encoding == "utf-16-be" else TEXTS[name]
    assert_is_the_sample(load_scenario(write(tmp_path, name, text, encoding, newline)).network)


@pytest.mark.parametrize("name", ["net.json", "net.graphml", "net.gml", "net.csv"])
def test_legacy_code_pages(name, tmp_path):
    with pytest.warns(ModelWarning, match="not UTF-8.*--encoding"):
        assert_is_the_sample(load_scenario(write(tmp_path, name, TEXTS[name], "cp1252"), capacity="capacity").network)
    assert_is_the_sample(
        load_scenario(
            write(tmp_path, name, TEXTS[name], "mac_roman"), capacity="capacity", encoding="mac_roman"
        ).network
    )


def test_what_networkx_writes(tmp_path):
    graph = nx.gnm_random_graph(8, 12, 0)
    nx.set_edge_attributes(graph, {edge: 1.5 + index for index, edge in enumerate(graph.edges)}, "weight")
    writers = {
        "a.gml": nx.write_gml,
        "a.graphml": nx.write_graphml,
        "a.edges": nx.write_weighted_edgelist,
        "a.txt": nx.write_edgelist,
    }
    for name, writer in writers.items():
        writer(graph, tmp_path / name)
        network = load_scenario(tmp_path / name, capacity=None if name == "a.edges" else "weight").network
        assert (network.edges, network.capacities.tolist()) == (
            tuple(graph.edges),
            [1.5 + index for index in range(12)],
        )


def test_where_dropping_and_both_ways(tmp_path):
    rows = [(0, 1, "wifi", 0.5), (1, 1, "wifi", 1), (1, 2, "wifi", 0), (2, 3, "vpn", None), (3, 0, "wifi", 1)]
    links = [dict(zip(("source", "target", "type", "tq"), row, strict=True)) for row in rows]
    path = write(tmp_path, "mesh.json", json.dumps({"links": links}))
    with pytest.raises(InputError, match="mesh.json: 1 of 4 links have no 'tq', such as 2 → 3.*--where"):
        load_scenario(path, capacity="tq")
    with pytest.raises(InputError, match="Did you mean 'wifi'"):
        load_scenario(path, where={"type": "WiFi"})
    with pytest.warns(ModelWarning, match="Dropped 1 (self-loop|link of capacity 0)"):
        network = load_scenario(path, capacity="tq", where={"type": "wifi"}, both_ways=True).network
    assert network.edges == ((0, 1), (3, 0), (1, 0), (0, 3))


def test_an_arrival_rate_column_sets_the_traffic(tmp_path):
    path = write(tmp_path, "a.csv", "from,to,capacity,Arrival Rate\na,b,2,0.5\nb,c,4,1\n")
    assert load_scenario(path).traffic == traffic.Bernoulli([0.5, 1], batch=[2, 4])
    assert theory.load(load_scenario(path)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "source;target;capacity\na;b;1.250\n", "1.250 at line 2 could be a fraction or thousands"),
        ("a.csv", "source;target;capacity\na;b;1.5\nb;c;2,5\n", "mixes decimal points \\(1.5 at line 2\\)"),
        ("a.csv", "source,target,capacity\na,b,1,5\n", "Line 2 has 4 cells"),
        ("a.csv", "source,target,capacity\na,b,fast\n", "Line 2: 'fast' is not a number"),
        ("a.csv", "source,target,capacity\na,b,1\nb,c,-2\n", "Line 3.*not -2"),
        ("a.csv", "source,target,capacity\na,b,1\nb,c,\n", "b' → 'c' \\(line 3\\).*--where"),
        ("a.csv", "source,target\na,b\n#a,c\n", "Line 3 could be a comment"),
        ("a.csv", 'source,target\na,"b\nc,d\n', "quotation mark"),
        ("a.csv", "von,nach\n1,2\n2,3\n", "a header.*--header yes"),
        ("a.csv", "", "0 rows"),
        ("a.json", '{"links": [}', "line 1, column 12"),
        ("a.json", '{"links": [{"source": 1}]}', "links\\[0\\].*'target'"),
        ("a.json", "[]", "node-link"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.gml", "graph [ " * 1000, "nested too deeply"),
        ("a.gml", "graph [ edge [ source 1", "ends at line 1"),
        ("a.graphml", "<graphml>" + "<a>" * 1000, "nested too deeply"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY x SYSTEM "other.txt">]><graphml>&x;</graphml>', "XML entity 'x'"),
        ("a.graphml", "<graphml><graph></graphml>", "line 1"),
        ("a.xlsx", "", "a workbook. Save its sheet as CSV"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_files(name, text, message, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_scenario(write(tmp_path, name, text))


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="1,024 MiB; the limit"):
        load_scenario(tmp_path / "huge.json")
    hub = write(tmp_path, "hub.csv", "".join(f"0,{node}\n" for node in range(1, 20_000)))
    for settings, message in (({}, "too many conflicts"), ({"multiuser": 0.75}, "multiuser pairs")):
        with pytest.raises(InputError, match=message):
            load_scenario(hub, **settings)
    monkeypatch.setattr(graphs, "MAX_EDGES", 3)
    for name, text in TEXTS.items():
        with pytest.raises(InputError, match="over 3 edges"):
            load_scenario(write(tmp_path, name, text))


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0.5,0\n0,2,0,0\n",
        "A day's traffic\nSlot;4;3;2;1\n0;0;0,5;0;1\n\n1;0;0;2;0\n",
        ",1,2,3,4\n0,1,0,0.5,0\n1,0,2,0,0\n",
    ],
)
def test_traces(text, tmp_path):
    scenario = load_scenario("path", trace=write(tmp_path, "trace.csv", text))
    assert scenario.traffic == traffic.Trace([[1, 0, 0.5, 0], [0, 2, 0, 0]])


def test_a_trace_names_graph_edges_by_their_ends(tmp_path):
    network, trace = write(tmp_path, "a.csv", "a,b\nb,c\n"), write(tmp_path, "t.csv", "b->c,A → B\n0.25,0.5\n")
    np.testing.assert_array_equal(load_scenario(network, trace=trace).traffic.rates, [0.5, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0\n", "Line 1 needs a number for each"),
        ("slot,1,2,3,4\n0,1,1,1,1\n2,1,1,1,1\n", "Line 3 is not the next slot"),
        ("slot,1,2,3\n0,1,1,1\n", "edge 4"),
    ],
)
def test_bad_traces(text, message, tmp_path):
    with pytest.raises(InputError, match=f"trace.csv: .*{message}"):
        load_scenario("path", trace=write(tmp_path, "trace.csv", text))


def test_two_spellings_of_a_node_warn(tmp_path):
    with pytest.warns(ModelWarning, match="'hub' and 'Hub' are read as two nodes"):
        load_scenario(write(tmp_path, "a.csv", "source,target\nhub,a\nHub,b\n"))


def test_columns_that_could_be_capacities(tmp_path):
    with pytest.raises(InputError, match="unused: 'weight'. Give --capacity weight"):
        load_scenario(write(tmp_path, "a.csv", "source,target,weight\na,b,54\n"))
    scenario = load_scenario(write(tmp_path, "a.csv", "source,target,rate (Mbps)\na,b,54\n"), capacity="rate")
    assert (scenario.network.capacities[0], theory.load(scenario)) == pytest.approx((54, 0.9))
    assert load_scenario(write(tmp_path, "a.csv", "a,b,1,5\n"), load=0.5).traffic.rates[0] == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["λ", "a→b", "°", "Тверь", "東京"])
def test_a_short_text_in_utf_8_is_never_taken_for_a_code_page(name, tmp_path):
    assert load_scenario(write(tmp_path, "a.csv", f"{name};c;79\n")).network.edges == ((name, "c"),)


def test_the_encoding_flag_overrules_all_but_a_byte_order_mark(tmp_path):
    for encoding in ("cp1251", "utf-16", "utf-8-sig"):
        path = write(tmp_path, "a.csv", "Тверь,c\n", encoding)
        assert load_scenario(path, encoding="cp1251").network.edges == (("Тверь", "c"),)
    with pytest.raises(InputError, match="cannot be read as utf-8.*--encoding"):
        load_scenario(write(tmp_path, "a.csv", "Тверь,c\n", "cp1251"), encoding="utf-8")
