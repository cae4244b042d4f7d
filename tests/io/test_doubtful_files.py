"""Files that look like something else: METIS graphs, keyword columns, titles, repeats, captures and yEd's labels."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from mgmw_gym import Flow, InputError, ModelWarning
from mgmw_gym.cli import main
from mgmw_gym.io.loading import read_unscaled


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, text, **options):
    Path(name).write_text(text)
    return read_unscaled(name, **options)[0]


def pairs(found):
    return set(map(frozenset, found))


def metis(graph, form=""):
    has_size, has_weight, has_edge_weights = (digit == "1" for digit in form.zfill(3))
    lines = ["% made by a test", f"{len(graph)} {graph.size()} {form}"]
    for vertex in sorted(graph):
        neighbours = (f"{it + 1} {it + vertex}" if has_edge_weights else it + 1 for it in graph[vertex])
        lines.append(" ".join(map(str, [*[9] * has_size, *[vertex + 2] * has_weight, *neighbours])))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("form", ["", "0", "1", "10", "011", "110"])
@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.complete_graph(4), nx.gnp_random_graph(15, 0.12, seed=3)])
def test_metis(graph, form):
    network = read("g.graph", metis(graph, form), kind="conflicts").network
    assert pairs(network.conflicts) == pairs((a + 1, b + 1) for a, b in graph.edges)
    assert network.capacities.tolist() == [it + 2 if form.zfill(3)[1] == "1" else 1 for it in sorted(graph)]


def test_metis_as_links_under_other_names_and_with_other_flags():
    ring, path = metis(nx.cycle_graph(5)), metis(nx.path_graph(4))
    assert read("g.graph", metis(nx.path_graph(3), "1")).network.capacities.tolist() == [1, 3]
    for header in (True, False):
        assert len(read("g.metis", ring, kind="conflicts", header=header).network.conflicts) == 5
    assert read("g.txt", path).network.edges == ((1, 2), (2, 3), (3, 4))
    with pytest.raises(InputError, match="If it is METIS, name it .graph"):
        read("g.txt", ring, kind="conflicts", header=True)
    with pytest.raises(InputError, match="vertices have weights.*--kind"):
        read("g.graph", metis(nx.path_graph(4), "10"))
    with pytest.raises(InputError, match="no METIS graph, name it .txt"):
        read("g.graph", "a b\nb c\n", kind="edges", header=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 2\n2\n1 3\n", "vertex 2 lists 3, which does not list it back"),
        ("3 2\n1\n0 2\n1\n", "numbered from 1 to 3"),
        ("3 5\n2\n1 3\n2\n", "declares 5 edges, and the file has 2"),
        ("2 1\n2\n1 3\n2\n", "declares 2 vertices, and 3 lines follow"),
        ("3 2 1\n2 5\n1 5 3\n2 1\n", "lacks a weight"),
    ],
)
def test_a_damaged_metis_graph(text, message):
    with pytest.raises(InputError, match=message):
        read("g.graph", text, kind="conflicts")


@pytest.mark.parametrize(
    "line",
    [
        "gain {} {} 0",
        "gain {} {} -70.5",
        "link {} {}",
        "EDGE,{},{},3",
        "link\t{}\t{}\t-3",
        "rssi {} {} -70 0.9 12",
        "link: {} {} 3",
        "{} -- {}",
        "{} pp {}",
        "pdr {} {} 0.9",
    ],
)
def test_a_keyword_before_each_link(line):
    ring = [(7, 8), (8, 9), (9, 7)]
    assert read("k.txt", "\n".join(line.format(*ends) for ends in ring), capacity=1).network.edges == tuple(ring)


def test_a_keyword_or_a_node():
    with pytest.raises(InputError, match="If that is a keyword.*type,source,target\\. If it is a node"):
        read("k.txt", "L 1 2\nL 2 3\nL 3 1\n")
    for text in ("E 1 2 5\nE 3 4 5\n", "quality 0 1 0.9\nquality 0 2 0.8\nquality 3 4 0.8\n"):
        with pytest.raises(InputError, match="If that is a keyword"):
            read("k.txt", text)
    with pytest.raises(InputError, match="positions change with time"):
        read("p.csv", "time,x,y\n0,0,0\n1,1,0\n2,1,1\n")
    assert read("k.txt", "type source target\nL 1 2\nL 2 3\nL 3 1\n").network.edges == ((1, 2), (2, 3), (3, 1))
    assert read("k.txt", "ap u 54\nap w 11\n").network.edges == (("ap", "u"), ("ap", "w"))
    assert read("k.txt", "ap 1 54\nap 2 11\nap 3 2\n", columns="from,to,cap").network.edges == (
        ("ap", 1),
        ("ap", 2),
        ("ap", 3),
    )
    with pytest.raises(InputError, match="line 3 with 'noise'"):
        read("k.txt", "gain 1 2 -70\ngain 2 1 -71\nnoise 1 -105 4\n")


@pytest.mark.parametrize("row", ["{id} 0.0 {x} {y}", "{id},12,{x},{y}", "2.5 {x} {y}"])
def test_positions_beside_a_time(row):
    text = "\n".join(row.format(id=place, x=x, y=y) for place, (x, y) in enumerate([(0, 0), (1, 0.1), (0.2, 1)]))
    with pytest.raises(InputError, match="--columns .*time,x,y"):
        read("p.txt", text, kind="positions")
    columns = "id,time,x,y" if "id" in row else "time,x,y"
    assert read("p.txt", text, columns=columns).network.positions == {0: (0, 0), 1: (1, 0.1), 2: (0.2, 1)}


@pytest.mark.parametrize(
    ("kind", "entries", "capacities", "message"),
    [
        ("pattern general", "1 3\n1 3\n3 2", [1, 1], "each counts once"),
        ("pattern symmetric", "3 1\n1 3\n3 2", [1, 1], "each counts once"),
        ("real general", "1 3 2\n1 3 0.5\n3 2 4", [2.5, 4], "added up"),
    ],
)
def test_repeated_entries(kind, entries, capacities, message):
    with pytest.warns(ModelWarning, match=message):
        network = read("m.mtx", f"%%MatrixMarket matrix coordinate {kind}\n3 3 3\n{entries}\n").network
    assert network.capacities.tolist() == capacities


def test_a_row_with_only_its_index():
    with pytest.raises(InputError, match="Line 3 has only its index"):
        read("p.csv", ",0,1\n0,a,b\n1,,\n")


def test_repeated_entries_from_scipy():
    sparse.save_npz("m.npz", sparse.coo_array(([1, 1, 3], ([0, 0, 1], [1, 1, 2])), (3, 3)))
    with pytest.warns(ModelWarning, match="1 of the 3 entries repeat"):
        assert read_unscaled("m.npz")[0].network.capacities.tolist() == [2, 3]


@pytest.mark.parametrize("title", ["Rates", "Rates, in packets a slot", "Campus mesh\nMeasured on 3 May\n", "Rates,,,"])
@pytest.mark.parametrize(
    "body", [",u,v,w\nu,0,5,0\nv,5,0,3\nw,0,3,0\n", "0,5,0\n5,0,3\n0,3,0\n", "0 5 0\n5 0 3\n0 3 0\n"]
)
def test_a_matrix_under_a_title(title, body):
    assert read("m.csv", f"{title}\n{body}").network.capacities.tolist() == [5, 3]


@pytest.mark.parametrize(
    "text", [",U,V,W\nu,0,5,0\nv,5,0,3\nw,0,3,0\n", ",u,v,w\nu,0,5,0\nv,5,0,3\nw,0,3,0\nTotal,5,8,3\n"]
)
def test_an_untidy_matrix_whose_nodes_are_named_like_the_ends_of_a_link(text):
    with pytest.raises(InputError, match="If it is a matrix"):
        read("m.csv", text)


@pytest.mark.parametrize(
    "acknowledgement", ["0.15,,,5", "0.15,,a,14", "0.15,b,,14", "0.15,,,", "0.15,N/A,a,14", "0.15,a,Broadcast,90"]
)
def test_a_capture_with_acknowledgements(acknowledgement):
    Path("log.csv").write_text(f"Time,Source,Destination,Length\n0.0,a,b,48\n{acknowledgement}\n0.25,b,c,48\n")
    for source, options in (("net.csv", {"trace": "log.csv"}), ("log.csv", {})):
        Path("net.csv").write_text("source,target\na,b\nb,c\n")
        with pytest.warns(ModelWarning, match="Left out 1 row without both addresses.*line 3"):
            rates = read_unscaled(source, slot_time=0.1, **options)[0].traffic.rates
        np.testing.assert_allclose(3 * rates, [1, 1])


def test_names_in_the_labels_of_yed():
    label = "<y:NodeLabel>{}<y:LabelModel><y:SmartNodeLabelModel/></y:LabelModel></y:NodeLabel><y:NodeLabel/>"
    node = '<node id="n{}"><data key="d6"><y:ShapeNode><y:Fill color="#FC0"/>{}<y:Shape/></y:ShapeNode></data></node>'
    nodes = "".join(node.format(place, label.format(name)) for place, name in enumerate(["roof", "hall"]))
    edge = '<edge source="n0" target="n1"><data key="d9"><y:Edge><y:EdgeLabel>54</y:EdgeLabel></y:Edge></data></edge>'
    text = (
        f'<graphml xmlns:y="y"><key for="node" id="d6"/><key for="edge" id="d9"/><graph>{nodes}{edge}</graph></graphml>'
    )
    assert read("y.graphml", text, capacity=1).network.edges == (("n0", "n1"),)
    network = read("y.graphml", text, names="label", capacity="label").network
    assert (network.edges, network.capacities.tolist()) == ((("roof", "hall"),), [54])
    with pytest.raises(InputError, match="give --names label"):
        read("y.graphml", text, capacity=1, flows=[Flow("roof", "hall")])


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("a b 1 -70\nb c 1 -60\n", "--capacity 1"),
        ("source,target,arrival_rate\na,b,\n", "--capacity 1"),
        ("source,target,snr\na,b,-3\n", "--capacity snr"),
        ("source,target,rate\na,b,0.5\n", "--capacity 1"),
        ("1 2\n2 3 4\n", "--kind conflicts"),
        ("1 2 3 4 5\n2 3 4 5 6\n", "--kind positions"),
    ],
)
def test_no_message_advises_a_flag_that_was_given(text, flags, capsys):
    Path("n.txt").write_text(text)
    main(["describe", "n.txt", *flags.split()])
    said = capsys.readouterr().err
    assert re.search("error|warning", said)
    assert flags.split()[0] not in said


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("compare star --load 80", "for 80% write 0.8"),
        ("describe star --load 95", "for 95% write 0.95"),
        ("describe star --load 80 --buffer 5", "for 80% write 0.8"),
        ("compare star --load 80%", "0.8 for 80%"),
        ("compare star --scheduler mine.py:f", "no .py, and the function's: mine:f."),
        ("compare star --scheduler rules/mine.py:f", "mine:f, and run from the folder rules"),
        ("compare star --scheduler mine.py", "mine:FUNCTION"),
        ("compare star --scheduler mine.f", "a colon between the module and the function: mine:f"),
    ],
)
def test_messages_name_the_way_out(command, advice, capsys):
    main(command.split())
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize("unit", [5_000, 1e6, 1e-7])
def test_the_power_that_a_message_advises_works(unit):
    text = f"id,x,y\na,0,0\nb,{unit},0\nc,0,{0.8 * unit}\n"
    with pytest.raises(InputError, match="Set --power") as error:
        read("p.csv", text, reach=1.2 * unit)
    power = float(re.search(r"distance: (\S+) gives", str(error.value))[1])
    assert read("p.csv", text, reach=1.2 * unit, power=power).network.capacities == pytest.approx(np.log2(11), rel=0.2)
