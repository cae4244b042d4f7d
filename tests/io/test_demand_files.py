"""Demand matrices, demands over time, and their units."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mgmw_gym import InputError, ModelWarning, Network, load_scenario, traffic


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.csv").write_text("from,to,Capacity (Mbit/s)\np,q,10\nq,r,10\n")


def read(text, network="net.csv", **options):
    Path("flows.csv").write_text(text.replace("|", "\n") + "\n")
    return load_scenario(network, flows="flows.csv", **options)


def demands(scenario):
    return {(it.source, it.destination): rate for it, rate in zip(scenario.flows, scenario.traffic.rates, strict=True)}


WRITERS = {
    "labelled.csv": pd.DataFrame.to_csv,
    "gaps.tsv": lambda frame, path: frame.replace(0, np.nan).to_csv(path, sep="\t"),
    "german.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "turned.csv": lambda frame, path: frame.T.to_csv(path, index_label="dst\\src"),
    "shuffled.csv": lambda frame, path: frame.iloc[:, ::-1].to_csv(path, index_label="node"),
    "object.json": lambda frame, path: Path(path).write_text(f'{{"demand": {frame.to_numpy().tolist()}}}'),
    "bare.txt": lambda frame, path: np.savetxt(path, frame),
    "array.npy": lambda frame, path: np.save(path, frame),
    "days.npy": lambda frame, path: np.save(path, [0 * frame, 2 * frame]),
    "matlab.mat": lambda frame, path: savemat(path, {"D": frame.to_numpy(), "N": len(frame)}),
    "all-pairs.csv": lambda frame, path: frame.stack().to_csv(path, index_label=["src", "dst"], header=["demand"]),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("size", "first"), [(4, 0), (5, 1), (9, 0)])
def test_a_matrix_as_other_programs_write_it(name, size, first):
    rng, nodes = np.random.default_rng(size), range(first, first + size)
    frame = pd.DataFrame(rng.integers(0, 4, (size, size)) / 4 * (1 - np.eye(size)), nodes, nodes)
    WRITERS[name](frame, name)
    network = Network.from_graph(nx.cycle_graph(rng.permutation(nodes).tolist()).to_directed())
    found = {pair: rate for pair, rate in demands(load_scenario(network, flows=name)).items() if rate}
    assert found == {pair: rate for pair, rate in frame.stack().items() if rate}


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        ("src,dst,rate_kbps|p,r,250", {}, 0.25),
        ("src,dst,RateKbps|p,r,250", {}, 0.25),
        ("src,dst,Demand [MB/s]|p,r,0.5", {}, 4),
        ("src,dst,Gbps|p,r,0.002", {}, 2),
        ("src,dst,rate (packets/slot)|p,r,2", {}, 2),
        ("src,dst,rate_kbps|p,r,250", {"unit": "500 kbit/s"}, 0.5),
        ("Busy hour, in kbit/s|,p,q,r|p,0,0,250|q,0,0,0|r,0,0,0", {}, 0.25),
        ("Demands in kbit/s|src,dst,rate|p,r,250", {}, 0.25),
        ("# demandKbps|p r 250", {}, 0.25),
        ("src,dst,rate,unit|p,r,250,kbps", {}, 0.25),
        ("src,dst,rate|p,p,0|p,r,2|r,p,0", {}, 2),
        ("from/to,q,r|p,,2", {}, 2),
        ("time,src,dst,rate|0,p,r,1|10,p,r,4|30,p,r,1", {}, (10 + 80 + 15) / 45),
    ],
)
def test_one_flow_in_many_forms(text, options, rate):
    assert demands(read(text, **options)) == pytest.approx({("p", "r"): rate})


def test_demands_over_time_are_played():
    text = "time,src,dst,rate|2024-05-17 09:00,p,q,1|2024-05-17 09:00,q,r,2|2024-05-17 09:05,p,q,3"
    with pytest.raises(InputError, match="Not every flow has a row.*--flows-kind snapshots"):
        read(text)
    assert read(text, flows_kind="changes", slot_time=150).traffic == traffic.Trace([[1, 2], [1, 2], [3, 2], [3, 2]])
    assert read(text, flows_kind="snapshots", slot_time=200).traffic == traffic.Trace([[1, 2], [2, 1], [3, 0]])
    assert read(text, flows_kind="list").traffic == traffic.Poisson([1, 2, 3])
    with pytest.raises(InputError, match="too many"):
        read(text, flows_kind="changes", slot_time=1e-9)


def test_what_is_open_is_asked():
    triangle = Network.from_graph(nx.complete_graph(3).to_directed())
    with pytest.raises(InputError, match="--flows-kind list or matrix"):
        read("0,2,1|1,0,3|2,1,0", triangle)
    assert sum(demands(read("0,2,1|1,0,3|2,1,0", triangle, flows_kind="matrix")).values()) == 10
    assert sum(demands(read("0,2,1|1,0,3|2,1,0", triangle, flows_kind="list")).values()) == 4
    for text, network, message in (
        ("src,dst,rate_kbps|0,1,5", triangle, "capacities have no unit.*--unit"),
        ("src,dst,demand (GB)|p,r,5", "net.csv", "in GB, which we cannot convert"),
        ("MB/h,q,r|p,0,5", "net.csv", "in MB/h, which we cannot convert"),
        ("kbit per hour,q,r|p,0,5", "net.csv", "in kbit per hour, which we cannot convert"),
        ("Links of 54 Mbit/s|src,dst,rate|p,r,5", "net.csv", "units of 54 Mbit/s"),
        ("src,dst,rate,day|p,r,1,Mon|p,r,3,Tue", "net.csv", "Flows repeat"),
        ("hour,src,dst,rate|0,p,r,5|1,p,r,6", "net.csv", "'hour'.* is a time"),
        ("0,0.5,1|0,0,1|0,0,0", "net.csv", "name the network's 3 nodes"),
        (",p,q,r|p,0,-1,0|q,0,0,0|r,0,0,0", "net.csv", "not -1"),
        (",p,q,r|p,0,0,0|q,1,0,0|r,0,0,0", "net.csv", "No path leads from 'q' to 'p'"),
    ):
        with pytest.raises(InputError, match=message):
            read(text, network)
    with pytest.warns(ModelWarning, match="to itself are left out"):
        assert demands(read(",p,q,r|p,7,1,0|q,0,7,0|r,0,0,7")) == {("p", "q"): 1}
