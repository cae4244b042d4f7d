"""Gains between nodes, and positions as deployments publish them, against formulas that are written out here."""

import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mgmw_gym import InputError, ModelWarning, Network, draw_slot, load_scenario, save_scenario
from mgmw_gym.cli import main
from mgmw_gym.io.loading import read_unscaled

NODES = ["ap", "n2", "n3", "n4", "n5", "n6"]
RSSI = pd.DataFrame(np.random.default_rng(0).integers(-92, -50, (6, 6)), NODES, NODES).mask(np.eye(6, dtype=bool))
RSSI.loc["n5", "n2"] = np.nan  # from a row to a column
EDGES = [("ap", "n2"), ("n3", "n4"), ("n5", "n6")]
LIST = RSSI.stack().dropna().rename_axis(["src", "dst"]).reset_index(name="rssi")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("a.csv").write_text(text.replace("|", "\n") + "\n")
    return read_unscaled("a.csv", **options)[0].network


def log(path):
    rows = [LIST.assign(rssi=LIST.rssi + step, channel=channel) for step, channel in ((-2, 11), (2, 11), (9, 26))]
    pd.concat(rows).to_csv(path, index=False)


WRITERS = {
    "list.csv": (LIST.to_csv, {}),
    "turned.csv": (lambda path: LIST.set_axis(["TX", "RX", "Mean (dBm)"], axis=1).iloc[:, ::-1].to_csv(path), {}),
    "bare.txt": (lambda path: LIST.to_csv(path, sep=" ", header=False, index=False), {"decibels": True}),
    "tossim.txt": (lambda path: LIST.set_axis(["gain"] * len(LIST)).to_csv(path, header=False), {"decibels": True}),
    "losses.csv": (lambda path: LIST.assign(path_loss=-LIST.rssi).drop(columns="rssi").to_csv(path), {}),
    "linear.csv": (lambda path: LIST.assign(gain=10 ** (LIST.rssi / 10)).to_csv(path), {"gain": "gain"}),
    "log.csv": (log, {"where": {"channel": 11}, "repeats": "mean"}),
    "typeset.csv": (lambda path: Path(path).write_text(LIST.to_csv().replace("-", "−"), "utf-8"), {}),
    "list.json": (lambda path: LIST.to_json(path, orient="records"), {}),
    "list.graphml": (lambda path: nx.write_graphml(nx.from_pandas_edgelist(LIST, *LIST, nx.DiGraph), path), {}),
    "gaps.csv": (lambda path: RSSI.to_csv(path, index_label="RSSI"), {}),
    "zeros.csv": (RSSI.fillna(0).to_csv, {"decibels": True}),
    "floor.tsv": (lambda path: RSSI.fillna(-128).to_csv(path, sep="\t"), {"decibels": True, "unheard": -128}),
    "two-markers.csv": (RSSI.mask(np.eye(6) > 0, 0).fillna(-100).to_csv, {"decibels": True, "unheard": -100}),
    "linear-losses.csv": (
        lambda path: (
            LIST.assign(rssi=10 ** (-LIST.rssi / 10)).rename(columns={"rssi": "path_loss_linear"}).to_csv(path)
        ),
        {},
    ),
    "receivers.csv": (lambda path: RSSI.T.to_csv(path, index_label="rx\\tx (dBm)"), {}),
    "flag.csv": (RSSI.T.to_csv, {"decibels": True, "rows": "receivers"}),
    "losses.txt": (lambda path: (-RSSI).fillna(0).to_csv(path, sep=" "), {"kind": "losses"}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_gains_between_nodes(name):
    write, options = WRITERS[name]
    write(name)
    options = {"kind": "gains", "noise": 1e-10} | options
    powers = (10 ** (RSSI / 10)).fillna(0)
    heard = {b: 1e-10 + sum(powers.loc[other, b] for other, _ in EDGES if other != a) for a, b in EDGES}
    network = read_unscaled(name, edge_list=EDGES, **options)[0].network
    assert network.rates([1, 1, 1]) == pytest.approx([math.log2(1 + powers.loc[a, b] / heard[b]) for a, b in EDGES])
    least = 10**-6.5 if "linear" in name else -65
    strong = read_unscaled(name, min_gain=least, **options)[0].network
    assert set(strong.edges) == {(a, b) for a, b, rssi in LIST.to_numpy() if rssi >= -65}
    assert len(read_unscaled(name, **options)[0].network.edges) == len(LIST)


def test_one_direction_rectangles_and_the_default_noise():
    network = read("src,dst,rssi|a,b,-60|c,b,-70", kind="gains", both_ways=True)
    assert network.edges == (("a", "b"), ("c", "b"), ("b", "a"), ("b", "c"))
    assert network.snr.diagonal() == pytest.approx([1e4, 1e3, 1e4, 1e3])
    network = read(",u1,u2,u3|ap1,-50,-70,|ap2,-80,-55,-60", decibels=True, min_gain=-60)
    assert network.edges == (("ap1", "u1"), ("ap2", "u2"), ("ap2", "u3"))
    assert network.gains[:, 0] == pytest.approx([1e-5, 1e-7, 0], abs=1e-15)
    assert read(",u1,u2|ap1,,-70|ap2,-75,", decibels=True).edges == (("ap1", "u2"), ("ap2", "u1"))
    assert len(read("src,1,2,4|1,,-70,-80|2,-61,,-71|3,-62,-64,-63", decibels=True).edges) == 7
    assert read("src,dst,SNRdB|a,b,20|b,c,10", kind="gains").snr.diagonal() == pytest.approx([100, 10])
    with pytest.warns(ModelWarning, match="below the noise"):
        assert read("src,dst,snr_db|a,b,-10", kind="gains").snr[0, 0] == pytest.approx(0.1)
    assert read("0,-20|-25,0", decibels=True, unheard="none", noise=0.01).gains.diagonal().tolist() == [1, 1]
    with pytest.warns(ModelWarning, match="below the noise"):
        read("src,dst,rssi|a,b,-60", kind="gains", noise=1)


def test_a_list_of_rssi_and_a_demand_matrix_in_one_command(capsys):
    LIST.to_csv("rssi.csv", index=False)
    Path("edges.csv").write_text("source,target\nap,n2\nn2,n3\n")
    Path("demand.csv").write_text("kbps,ap,n2,n3\nap,0,0,500\nn2,0,0,0\nn3,250,0,0\n")
    flags = "rssi.csv --kind gains --edge-list edges.csv --both-ways --flows demand.csv --unit 500kbps --json"
    assert main(["describe", *flags.split()]) == 0
    hops = {("ap", "n2"): 1, ("n2", "n3"): 1, ("n3", "n2"): 0.5, ("n2", "ap"): 0.5}  # all meet at n2, so take turns
    load = sum(rate / math.log2(1 + 10 ** (RSSI.loc[pair] / 10 + 10)) for pair, rate in hops.items())
    assert json.loads(capsys.readouterr().out)["load"] == pytest.approx(load)


@pytest.mark.parametrize("sinr", [False, True])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,x,y,z|a,0,0,2|b,3,4,14", {}),
        ("name,X (m),Y (m),Height (cm)|a,0,0,200|b,3,4,1400", {}),
        ("a 0 0 2|b 3 4 14", {}),
        ("a 2 0 0|b 14 3 4", {"columns": ["id", "z", "x", "y"]}),
        ("name,lat,lon,alt_ft|a,45,7,0|b,45,7,42.6509", {}),
        ("tx,rx,x1,y1,z1,x2,y2,z2|a,b,0,0,2,3,4,14", {"kind": "positions", "reach": None}),
    ],
)
def test_distances_have_three_dimensions(text, options, sinr):
    network = read(text, **{"reach": 20, "power": 1e4, "sinr": sinr} | options)
    assert (network.edges, network.capacities[0]) == ((("a", "b"),), pytest.approx(math.log2(1 + 1e4 / 13**3), 1e-5))
    save_scenario(load_scenario(network), "saved.toml")
    assert load_scenario("saved.toml").network == network


def test_nodes_in_one_place_count_as_the_least_distance_apart(caplog):
    text, options = "id,x,y|a,0,0|b,0,0|c,30,0|d,-40,0", {"power": 1e6, "multiuser": 0}
    with caplog.at_level("INFO", "mgmw_gym"):
        assert read(text, reach=35, **options).edges == (("a", "c"), ("b", "c"))
    assert "nodes in one place count as 1 apart" in caplog.text
    for least, gain in ((None, 1), (2, 1 / 8)):
        network = read(text, sinr=True, edge_list=[("a", "c"), ("d", "b")], min_distance=least, **options)
        assert network.gains.ravel() == pytest.approx([30**-3, 70**-3, gain, 40**-3])
    close = Network.from_positions([(0, 0), (0, 0), (0.1, 0)], [(0, 1), (0, 2)], multiuser=False, sinr=True)
    assert close.capacities == pytest.approx([math.log2(1 + 10 / 0.1**3)] * 2)
    draw_slot(close, [1, 0], "slot.png")


def test_a_row_for_each_pair():
    rows = np.random.default_rng(1).uniform(0, 100, (5, 4))
    gains = np.linalg.norm(rows[:, None, 2:] - rows[:, :2], axis=2) ** -3
    for header in ("tx_x,tx_y,rx_x,rx_y", "x1,y1,x2,y2", "X sender (m),Y sender (m),X receiver (m),Y receiver (m)"):
        network = read("|".join([header, *(",".join(map(str, row)) for row in rows)]), sinr=True, power=1e7)
        np.testing.assert_allclose(network.gains, gains)
    np.save("layouts.npy", [rows + 1, rows])
    options = {"sinr": True, "power": 1e7, "graph": 1}
    for message, answer in (("--graph '0,:,:'", {"graph": "1,:,:"}), ("--columns", {"columns": "x1,y1,x2,y2"})):
        with pytest.raises(InputError, match=message):
            read_unscaled("layouts.npy", **options)
        options |= answer
    np.testing.assert_allclose(read_unscaled("layouts.npy", **options)[0].network.gains, gains)
    assert read("tx_x,tx_y,rx_x,rx_y|0,0,1,0|0,0.0,0,2").edges == (("tx0", "rx0"), ("tx0", "rx1"))


@pytest.mark.parametrize(
    "text",
    [
        "x_km,y_km,height|0,0,10|0.1,0,30",
        "x,y,height_ft|0,0,0|10,0,100",
        "tx_x_m,tx_y_m,rx_x_km,rx_y_km|0,0,0.01,0",
        "lat (rad),lon (rad)|0.8,0.1|0.8,0.2",
    ],
)
def test_coordinates_in_units_that_do_not_fit(text):
    with pytest.raises(InputError, match="unit|angles"):
        read(text, power=1e3)


def test_what_may_be_degrees_is_asked_about():
    text, options = "X,Y|-0.1210,51.5000|-0.1210,51.5010", {"reach": 200, "power": 1e7}
    with pytest.raises(InputError, match="may be angles.*--columns"):
        read(text, **options)
    assert read(text, columns="lon,lat", **options).capacities == pytest.approx(math.log2(1 + 1e7 / 111.195**3), 1e-4)
    assert read(text, columns="x_km,y_km", **options).capacities == pytest.approx(math.log2(1e16))


@pytest.mark.parametrize("seed", range(10))
def test_a_random_path_loss_gives_each_path_one_gain(seed):
    rng = np.random.default_rng(seed)
    places = dict(zip("abcd", rng.uniform(10, 20, (4, 2)) * [[1, 1], [1, -1], [-1, 1], [-1, -1]], strict=True))

    def shadowed(distances):
        return distances**-3 * rng.lognormal(0, 2, distances.shape)

    network = Network.from_positions(places, reach=99, both_ways=True, sinr=True, path_loss=shadowed, power=1e7)
    by_path = {}
    for (row, column), gain in np.ndenumerate(network.gains):
        if gain:
            by_path.setdefault(frozenset((network.edges[row][1], network.edges[column][0])), set()).add(gain)
    assert [len(gains) for gains in by_path.values()] == [1] * 6
