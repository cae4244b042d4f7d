"""A file gives the network that its author meant, or a message that names the doubt and its flag."""

import gzip
import json
import pickle
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from mgmw_gym import Flow, InputError, ModelWarning, load_scenario
from mgmw_gym._support import files
from tests.cli.test_commands import run  # noqa: F401


@pytest.fixture
def load(tmp_path):
    def load(text, name="a.csv", **options):
        """A | stands for a line's end."""
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return load_scenario(tmp_path / name, **options)

    return load


def links(scenario):
    return dict(zip(scenario.network.edges, scenario.network.capacities.tolist(), strict=True))


def node_link(*attributes):
    ends = ({"source": a, "target": b} for a, b in ("pq", "qr"))
    return json.dumps({"links": [pair | it for pair, it in zip(ends, attributes, strict=False)]})


PQR = {("p", "q"): 9, ("q", "r"): 3}


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("from,to,cap|7,8.0,2|8,7.00,3", "a.csv", {(7, 8): 2, (8, 7): 3}),
        ("from,to|1.1,1.10|007,7", "a.csv", {("1.1", "1.10"): 1, ("007", 7): 1}),
        (node_link({"CAPACITY": 9}, {"Capacity": "3"}), "a.json", PQR),
        (
            node_link({"data": {"capacity_mbps": "9"}, "id": 0}, {"data": {"capacity_mbps": "3"}, "id": 1}),
            "a.json",
            PQR,
        ),
        ('[{"from": "p", "to": "q", "cap": 9}, {"from": "q", "to": "r", "cap": 3}]', "a.json", PQR),
        ('graph [ edge [ source "p" target "q" Cap 9 ] edge [ source "q" target "r" Cap 3 ] ]', "a.gml", PQR),
        ('source,target,"Capacity|(Mbps)",note|p,q,9,"roof,|north side"|q,r,3,', "a.csv", PQR),
        ("# made at x y|p q 9|q r 3", "a.txt", PQR),
        ("%made by hand|% source target capacity|p q 9|q r 3", "a.txt", PQR),
        ("\tp\tq\tr|p\t\t9\t2|q\t9\t\t3|r\t2\t3\t", "a.tsv", PQR | {("p", "r"): 2}),
        ("to\\from,p,q,r|p,0,0,0|q,9,0,0|r,0,3,0", "a.csv", PQR),
        ("Mbps to\\from,p,q,r|p,0,0,0|q,9,0,0|r,0,3,0", "a.csv", PQR),
        ("Rx rate,p,q,r|p,0,9,#N/A|q,0,0,3|r,0,0,0", "a.csv", PQR),
        ("rx_mac,tx_mac,cap|q,p,9|r,q,3", "a.csv", PQR),
        ("p,q,r,node|0,9,0,p|0,0,3,q|0,0,0,r", "a.csv", PQR),
        ("r q p|p 0 9 0|q 3 0 0|r 0 0 0", "a.txt", PQR),
        ("node1,node2,node3|0,9,0|0,0,3|0,0,0", "a.csv", {("node1", "node2"): 9, ("node2", "node3"): 3}),
        ('{"adjacency": [[0, 9, 0], [0, 0, 3], [0, 0, 0]]}', "a.json", {(0, 1): 9, (1, 2): 3}),
        (",r,q,p|p,0,9,0|q,3,0,0|r,0,0,0", "a.csv", PQR),
        ("p q r|p 0 9 0|q 9 0 3|r 0 3 0", "a.txt", PQR),
        ("3|0 9 0|0 0 3|0 0 0", "a.txt", {(0, 1): 9, (1, 2): 3}),
        ('"","V1","V2","V3"|"p",0,9,0|"q",9,0,3|"r",0,3,0', "a.csv", PQR),
        ('"from" "to" "cap"|"1" p q 9|"2" q r 3', "a.txt", PQR),
        ("nodes 3|edges 2|p q 9|q r 3", "a.txt", PQR),
        ("3 3|- 9 0;|0 - 3;|0 0 Inf;", "a.txt", {(0, 1): 9, (1, 2): 3}),
        ("False,True,False|True,False,True|False,True,False", "a.csv", {(0, 1): 1, (1, 2): 1}),
        ("p: q, r|q: r", "a.txt", {("p", "q"): 1, ("p", "r"): 1, ("q", "r"): 1}),
        ("a,b|b,x|x,y|y,z", "a.csv", dict.fromkeys(map(tuple, ["ab", "bx", "xy", "yz"]), 1)),
        ("p,0,9,0|q,0,0,3|r,0,0,0", "a.csv", PQR),
        ("0 2.5|2.5 0", "a.txt", {(0, 1): 2.5}),
        ("3 2|1 2 9|2 3 3", "a.txt", {(1, 2): 9, (2, 3): 3}),
        ("2|5 6|6 7", "a.txt", {(5, 6): 1, (6, 7): 1}),
        ("0,1|1,2|2,3", "a.csv", {(0, 1): 1, (1, 2): 1, (2, 3): 1}),
        ("1 0 5|2 0 6|3 1 7|4 1 8", "a.txt", {(1, 0): 5, (2, 0): 6, (3, 1): 7, (4, 1): 8}),
        ("a 1|a 2", "a.txt", {("a", 1): 1, ("a", 2): 1}),
        ("c a path|p edge 3 4|e 1 2|e 2 1|e 2 3|e 3 2", "a.col", {(1, 2): 1, (2, 3): 1}),
        ("% bip unweighted|% 2 1 2|1 1|1 2", "a.edges", {("u1", "v1"): 1, ("u1", "v2"): 1}),
        ("Ely,UK Bath,UK|Bath,UK Rye,UK", "a.txt", {("Ely,UK", "Bath,UK"): 1, ("Bath,UK", "Rye,UK"): 1}),
        ("node 1\tnode 2|node 2\tnode 3", "a.tsv", {("node 1", "node 2"): 1, ("node 2", "node 3"): 1}),
        ("#made by a script|p q r|q|r", "a.adjlist", {("p", "q"): 1, ("p", "r"): 1}),
        ("%MatrixMarket matrix coordinate pattern symmetric|3 3 2|2 1|3 2", "a.mtx", {(0, 1): 1, (1, 2): 1}),
    ],
)
def test_clear_files_are_read_without_a_word(load, text, name, expected):
    assert links(load(text, name)) == expected


GRID = "|".join(f"{node + 1} {10 * (node % 3)} {10 * (node // 3)}" for node in range(9))


@pytest.mark.parametrize(
    ("text", "message", "settled", "count"),
    [
        (GRID, "Each first cell stands once.*--kind", {"reach": 10, "power": 1e4}, 12),
        ("hall 0 1|roof 1 1|lab 2 1", "Each first cell stands once.*--kind", {"kind": "positions"}, 2),
        ("hall 0.5 1|roof 1.5 1|lab 2.5 1", "fractions.*--kind", {"kind": "positions"}, 2),
        ("3 3|1 2|2 3|3 1", "number of nodes and of links.*--header", {"header": True}, 3),
        ("5 2|1 2|2 5", "number of nodes and of links.*--header", {"header": False}, 3),
        ("0,1|7,8|8,9", "numbers of the columns.*--header", {"header": False}, 3),
        ("0,1,2|1,2,3|2,3,3|3,4,3|4,5,3", "numbers of the columns.*--header", {"header": True}, 4),
        ("0,1,2|1,2,3|2,3,3", "numbers of the columns|square", {"header": True}, 2),
        ("0,1,2,3|1,0,5,0|2,5,0,2|3,0,2,0", "nodes' names.*--header", {"header": False}, 5),
        (",5,3|5,,2|3,2,", "nodes' names.*--header", {"header": False}, 3),
        ("von,nach|p,q|q,r", "a header.*--header", {"header": True}, 2),
        ("Second try 3|0 1 0|1 0 1|0 1 0", "a title.*--header no", {"header": False}, 2),
        ("Our campus mesh|0 1 0|1 0 1|0 1 0", "a title.*--header no", {"header": False}, 2),
        ("0,1|0,0|0.5,0.5", "numbers of the columns", {"kind": "positions", "header": True}, 1),
        ("0,p,q,9|1,q,r,3", "--columns", {"columns": "id,source,target,capacity"}, 2),
        ("# columns: tx_id rx_id delay (ms)|0 1 50|1 2 60", "--capacity 1/delay", {"capacity": 1}, 2),
        ("from,to,up|p,q,True|q,r,False", "--where up=true", {"where": {"up": "true"}}, 1),
        ("1 100 5.5|2 100 11|3 200 2|4 200 1", "stands once", {"kind": "edges"}, 4),
        ("0 5|5 0", "square.*--kind edges or matrix", {"kind": "matrix"}, 1),
        ("Distances in the hall|0,3,4|3,0,5|4,5,0", "'distance'.*--kind matrix", {"kind": "matrix"}, 3),
        ("src,dst,snr|p,q,20|q,r,7", "unused: 'snr'.*--capacity snr", {"capacity": 1}, 2),
        ("src,dst,rssi|p,q,-60|q,r,-70", "unused: 'rssi'.*--kind gains", {"kind": "gains"}, 2),
        ("src,dst,etx|p,q,2|q,r,7", "--capacity 1/etx", {"capacity": "1/ETX"}, 2),
        ("src,dst,rate|p,q,0.1|q,r,0.2", "arrival rate or the capacity", {"arrival_rate": "rate"}, 2),
        ("src,dst,cap,rate|p,q,1,54", "may be the arrival rate", {"arrival_rate": "none"}, 1),
        ("src,dst,cap,arival rate|p,q,9,2", "--arrival-rate arivalrate", {"arrival_rate": "arivalrate"}, 1),
        ("t,src,dst|1,p,q|2,p,q|3,p,q|1,q,r", "2 of the 4 links repeat.*--repeats play", {"repeats": "mean"}, 2),
        ("date,from,to,cap,length|2020-01-01,p,q,1,7|2020-01-01,p,q,2,8", "repeat", {"repeats": "keep"}, 2),
        ("date,from,to,length|2020-01-01,p,q,7", "list of links or a packet log", {"slot_time": 1}, 1),
        ("61,67|100,66|46,65|84,76|67,76", "seldom recur.*--kind", {"kind": "edges"}, 5),
        ("10 70|11 71|40 90|41 91", "seldom recur.*--kind", {"kind": "edges"}, 4),
        ("1 1 0|1 1 1|0 1 1", "--kind conflicts", {"kind": "conflicts"}, 3),
        ("source,target,Rate [Mbit/s]|p,q,0.5", "--capacity rate, --arrival-rate", {"capacity": "rate"}, 1),
        ("source,target,capacity|p,q,|q,r,", "'capacity' is empty for every link", {"capacity": 1}, 2),
        ("link,von,nach,cap|0,p,q,1|1,q,r,2", "a header.*--header yes", {"header": True}, 2),
        (",s1,s2,s3|ap1,5,0,2|ap2,0,3,1", "--kind matrix", {"kind": "matrix"}, 4),
        ("1 0 -70|2 0 -80|3 1 -75", "signal strengths.*--kind", {"kind": "edges", "capacity": 1}, 3),
        ("0.1 0.2 1.5|0.5 0.7 1.5|0.9 0.3 1.5|0.4 0.4 1.5", "fractions.*--kind", {"kind": "positions"}, 6),
        ("0.1,p,q,60|0.25,q,r,60|0.3,p,q,60", "times.*--kind", {"kind": "packets", "slot_time": 0.1}, 2),
    ],
)
def test_doubt_gets_a_question_and_a_flag_settles_it(load, text, message, settled, count):
    with pytest.raises(InputError, match=message):
        load(text)
    assert len(links(load(text, **settled))) == count


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 1 1|1 0 1", {"kind": "matrix"}, "must be square.*2 rows"),
        ("0 1 1 0 1|1 0 1 0 1", {}, "A matrix must be square"),
        (",p,q,r|p,0,#DIV/0!,0|q,0,0,3|r,0,0,0", {}, "Line 2: '#DIV/0!' is not a number"),
        (",p,q,r|p,0,9,0|q,0,0,3|r,about 2,0,0", {}, "Line 4: 'about 2' is not a number"),
        ("0,#DIV/0!,0,6|3,0,2,0|0,2,0,1|1,0,7,0", {}, "Line 1: '#DIV/0!' is not a number"),
        ("node,p,q,r|p,0,9,0|g,0,0,3|r,0,0,0", {}, r"One side lacks \['g', 'q'\]"),
        (",p,q|p,0,-60|q,-70,0|Total,-70,-60", {"decibels": True}, "'total', seems to be no node"),
        ("name,x_m,y_m|a,0,0|b,3,4|Total,3,4", {"reach": 6}, "'Total', seems to be no node"),
        ("0 -70 0|-70 0 0|0 0 0", {}, "from 0 to 1 is -70"),
        ("0 1 0|1 0 inf|0 1 0", {}, "from 1 to 2 is inf"),
        ("0 1|1 2", {"kind": "conflict"}, "Did you mean 'conflicts'"),
        ("0 1|1 2", {"kind": "conflicts", "hops": 2}, "'hops' does not apply to a file of a conflict graph"),
        ("0 1|1 2", {"header": "no"}, "True or False"),
        ("0 1|1 2", {"graph": 1}, "holds one"),
        ("id,x,y|a,0,0|a,1,0", {}, "Line 3: the node 'a' needs a name of its own"),
        ("id,x,y|a,0,0|b,1,", {}, r"Node 'b' \(line 3\) needs a finite number"),
        ("id,x,y|a,0,0|b,1,0", {"multiuser": 0.75}, "Gaussian regions, not a share"),
        ("id,lat,lon|a,116,39|b,116,40", {}, "columns swapped"),
        ("source,target|p,q", {"kind": "positions"}, "do not fit --kind positions"),
        ("source,target|p,q", {"bandwidth": 1}, "--bandwidth imply that kind"),
        ("p edge 2 1|e 1 3", {}, "Line 2 names a node beyond"),
        ("source,target,capacity|p,q,4", {"capacity": "none"}, "Unknown link attribute 'none'"),
        ("source,target,cost|p,q,0", {"capacity": "1/cost"}, "a cost must be above 0"),
        ('source,target,note|p,q,"a|q,r,b|r,s,"c', {}, "Line 2.*quotation mark"),
        ("New York Boston {}", {}, "another delimiter"),
    ],
)
def test_bad_files(load, text, options, message):
    with pytest.raises(InputError, match=f"{message}"):
        load(text, **options)


def test_arrival_rates_costs_and_the_way_back(load):
    text = node_link(
        {"Lambda": 0.1, "cost": 2, "src_lq": 0.5, "dst_lq": 0}, {"Lambda": 0.3, "cost": 8, "src_lq": 0, "dst_lq": 1}
    )
    scenario = load(text, "a.json", capacity="16/cost", delivery="1/cost")
    assert (links(scenario), scenario.delivery) == ({("p", "q"): 8, ("q", "r"): 2}, (0.5, 0.125))
    assert scenario.traffic.rates.tolist() == [0.1, 0.3]
    with pytest.warns(ModelWarning, match="worst link gets the greatest capacity"):
        load(text, "a.json", capacity="cost")
    with pytest.warns(ModelWarning, match="Dropped 2 links of capacity 0"):
        assert links(load(text, "a.json", capacity="src_lq", both_ways=True)) == {("p", "q"): 0.5, ("r", "q"): 1}


def test_repeats_merge_or_play(load):
    text = "time;src;dst;pdr|9:59;p;q;0,75|9:59;q;r;1|10:01;p;q;0"
    merged = {how: links(load(text, capacity="pdr", repeats=how))["p", "q"] for how in ("mean", "max", "sum")}
    assert merged == {"mean": 0.375, "max": 0.75, "sum": 0.75}
    played = load(text, capacity="pdr", repeats="play", slot_time=60).fading
    assert played.settings["capacities"].tolist() == [[0.75, 1], [0.75, 1], [0, 1]]


def test_latitude_and_longitude_give_great_circle_distances(load):
    places = {"a": (64.0, 179.99), "b": (64.004, -179.98), "c": (63.99, 179.97)}
    text = "|".join(["name,Lat,Lng", *(f"{name},{lat},{lon}" for name, (lat, lon) in places.items())])
    network = load(text, reach=5000, power=1e10).network
    for (a, b), capacity in zip(network.edges, network.capacities, strict=True):
        (north, east), (other_north, other_east) = np.radians([places[a], places[b]])
        haversine = np.sin((north - other_north) / 2) ** 2
        haversine += np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
        metres = 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine))
        assert capacity == pytest.approx(np.log2(1 + 1e10 * metres**-3), rel=1e-6)
    with pytest.warns(ModelWarning, match="--reach|--power") as warnings:
        assert (len(load(text).network.edges), len(warnings)) == (2, 2)


def test_conflict_graphs_keep_lone_links_and_their_attributes(load, tmp_path):
    scenario = load("p edge 4 1|e 3 1|n 1 2|n 2 5|n 3 1|n 4 7", "a.mis", kind="conflicts", capacity="weight")
    assert (links(scenario), scenario.network.conflicts) == ({1: 2, 2: 5, 3: 1, 4: 7}, ((1, 3),))
    assert load("Link 1,Link 2|b,a|b,c").network.edges == ("b", "a", "c")
    with pytest.warns(ModelWarning, match="1 of the pairs have 'clash' 0"):
        assert load("link1,link2,clash|1,2,1|2,3,0").network.conflicts == ((1, 2),)
    with pytest.warns(ModelWarning, match="numbers skip 1"):
        load("1 2|2 4", kind="conflicts")
    with pytest.raises(InputError, match="name has the word 'conflict'.*--kind conflicts"):
        load("1 2|2 3", "conflicts.csv")
    clash = sparse.csc_array(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], bool))
    scipy.io.savemat(tmp_path / "a.mat", {"conflict": clash, "capacity": [2, 3, 4], "lambda": [0.1, 0, 1], "by": "me"})
    scenario = load_scenario(tmp_path / "a.mat")
    assert (links(scenario), scenario.traffic.rates.tolist()) == ({0: 2, 1: 3, 2: 4}, [0.1, 0, 1])


@pytest.mark.parametrize(
    "arrays",
    [
        {"edges": [[0, 1], [1, 2], [2, 0]], "capacity": [9, 3, 5]},
        {"edge_index": [[0, 1, 2], [1, 2, 0]], "cap": [9, 3, 5]},
        {"s": [0, 1, 2], "t": [1, 2, 0], "capacity": [9, 3, 5]},
        {"adj": np.roll(np.eye(3), 1, 1), "capacity": np.roll(np.diag([9, 3, 5]), 1, 1)},
    ],
)
def test_arrays_side_by_side(arrays, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    for name in ("a.npz", "a.mat"):
        assert links(load_scenario(tmp_path / name)) == {(0, 1): 9, (1, 2): 3, (2, 0): 5}


def test_one_of_several_graphs_must_be_chosen(load, tmp_path):
    graphs = (
        '<graph id="day"><edge source="p" target="q"/></graph><graph id="night"><edge source="q" target="r"/></graph>'
    )
    gml = 'graph [ edge [ source "p" target "q" ] ] graph [ edge [ source "q" target "r" ] ]'
    for text, name, second in ((f"<graphml>{graphs}</graphml>", "a.graphml", "night"), (gml, "a.gml", 1)):
        with pytest.raises(InputError, match="holds 2 graphs.*--graph"):
            load(text, name)
        assert links(load(text, name, graph=second)) == {("q", "r"): 1}
    first, second = np.eye(3, k=1), 5 * np.eye(3, k=2)
    np.savez(tmp_path / "a.npz", first=first, second=second)
    np.save(tmp_path / "a.npy", [first, second])
    for name, choice in (("a.npz", "second"), ("a.npy", 1)):
        with pytest.raises(InputError, match="holds 2 matrices.*--graph"):
            load_scenario(tmp_path / name)
        assert links(load_scenario(tmp_path / name, graph=choice)) == {(0, 2): 5}


def test_gml_names_nodes_by_label_unless_told(tmp_path):
    nx.write_gml(nx.DiGraph([("p", "q"), ("q", "r")]), path := tmp_path / "a.gml")
    assert load_scenario(path, flows=[("p", "r")]).flows == (Flow("p", "r", (("p", "q"), ("q", "r"))),)
    with pytest.raises(InputError, match="give --names id"):
        load_scenario(path, flows=[(0, 2)])
    assert load_scenario(path, flows=[(0, 2)], names="id").flows[0].route == ((0, 1), (1, 2))
    nx.write_gml(nx.DiGraph([(2, 0), (0, 1)]), path)
    with pytest.warns(ModelWarning, match="one node's label and another's id"):
        assert load_scenario(path, flows=[(0, 1)]).flows[0].route == ((0, 1),)
    assert load_scenario(path, names="label").network.edges == ((2, 0), (0, 1))
    assert load_scenario(path, names="id").network.edges == ((0, 1), (1, 2))


def test_a_name_that_was_text_still_finds_its_node(load):
    assert load('from,to|"(0, 0)",2.0', flows=[("(0, 0)", "2.0")]).flows[0].route == (((0, 0), 2),)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_nothing_is_unpickled_and_other_formats_get_a_way_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", graph=np.array([Trap()]))
    np.savez("b.npz", format="csr", shape=[2, 2], data=[1], indices=[99], indptr=[0, 1, 1])
    with zipfile.ZipFile("book.csv", "w") as book:
        book.writestr("xl/workbook.xml", "")
    contents = {
        "b.npy": pickle.dumps(Trap()),
        "cut.npy": Path("a.npy").read_bytes()[:20],
        "a.mat": b"MATLAB 7.3 MAT-file",
        "a.gexf": b"",
        "a.foo": b"1 2",
        "cut.csv.gz": gzip.compress(b"1 2")[:-5],
        "bomb.csv.gz": gzip.compress(b"1 2\n" * 2**19),
    }
    for name, data in contents.items():
        Path(name).write_bytes(data)
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    for name, message in {
        "a.npy": "do not unpickle",
        "a.npz": "do not unpickle",
        "b.npz": "damaged",
        "b.npy": "pickled",
        "cut.npy": "damaged",
        "book.csv": "workbook. Save its sheet as CSV",
        "a.mat": "'-v7'",
        "a.gexf": "nx.read_gexf",
        "a.foo": "--kind",
        "cut.csv.gz": "cannot be unpacked",
        "bomb.csv.gz": "unpacks to more than the limit",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            load_scenario(name)
    assert not Path("sprung").exists()
    assert load_scenario("a.foo", kind="edges").network.edges == ((1, 2),)


def test_a_quoted_version_is_shown_with_its_quotes(load):
    with pytest.raises(InputError, match="has '1', in quotes"):
        load('format = "1"|network.edges = [{ name = 1, capacity = 1 }]', "a.toml")


@pytest.mark.parametrize(
    "command", ["describe", "analyze --seconds 0.1", "compare --scheduler mgmw --slots 100 --seeds 1"]
)
def test_each_command_says_what_it_understood(command, run):  # noqa: F811
    Path("a.csv").write_text("from,to,Capacity,snr\np,q,9,20\nq,r,3,7\n")
    line = "Read a.csv as an edge list: 3 nodes, 2 links; capacities 3 to 9 from 'Capacity'; unused: 'snr'.\n"
    assert run(command.replace(" ", " a.csv ", 1) if " " in command else f"{command} a.csv").count(line) == 1


def test_no_array_goes_unused_in_silence(tmp_path, caplog):
    arrays = {
        "A": nx.to_numpy_array(nx.path_graph(4)),
        "speed": [7, 8, 9],
        "noise": 0.1,
        "demand": {"from": 0, "to": 3},
    }
    scipy.io.savemat(path := tmp_path / "a.mat", arrays)
    with caplog.at_level("INFO", "mgmw_gym"), pytest.warns(ModelWarning, match="--capacity speed"):
        load_scenario(path)
    assert "unused: 'speed', 'noise', 'demand'" in caplog.text
    assert links(load_scenario(path, capacity="speed")) == {(0, 1): 7, (1, 2): 8, (2, 3): 9}
    np.savez(path := tmp_path / "a.npz", conflicts=arrays["A"], weights=[2, 3, 4, 5])
    with pytest.raises(InputError, match="unused: 'weights'"):
        load_scenario(path)


def test_capacities_that_differ_by_direction_are_both_kept(tmp_path):
    np.savez(tmp_path / "a.npz", A=[[0, 1], [1, 0]], capacity=[[0, 5], [6, 0]])
    assert links(load_scenario(tmp_path / "a.npz")) == {(0, 1): 5, (1, 0): 6}


def test_the_units_of_a_links_numbers_are_converted(load):
    text = "from,to,Capacity (Mbit/s),arrival_rate_kbps,pdr (%)|p,q,8,500,80"
    scenario = load(text, delivery="pdr")
    assert (links(scenario), scenario.traffic.rates[0], scenario.delivery) == ({("p", "q"): 8}, 0.5, (0.8,))
    scenario = load(text, unit="250 kB/s")
    assert (links(scenario), scenario.traffic.rates[0]) == ({("p", "q"): 4}, 0.25)
    with pytest.raises(InputError, match="in pps, which we cannot convert to Mbit/s"):
        load(text.replace("kbps", "pps"))
