import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from mgmw_gym import InputError, Network, Scenario, fading, load_scenario, save_scenario, traffic
from mgmw_gym.cli import main
from mgmw_gym.io.loading import read_unscaled
from tests import sinr_reference as reference

GAINS = np.array([[40.5, 1.25e-3, 0], [2, 30, 0.5], [3, 0.125, 50]])
NAMED = pd.DataFrame(GAINS, list("xyz"), list("xyz"))
WRITERS = {
    "plain.csv": lambda path: np.savetxt(path, GAINS, delimiter=","),
    "spaces.txt": lambda path: np.savetxt(path, GAINS, header="measured in the hall"),
    "titled.csv": lambda path: path.write_text("Gains in the hall\n\n" + NAMED.to_csv()),
    "numbered.csv": pd.DataFrame(GAINS).to_csv,
    "no-index.csv": lambda path: pd.DataFrame(GAINS).to_csv(path, index=False),
    "named.csv": NAMED.to_csv,
    "named.csv.gz": NAMED.to_csv,
    "corner.csv": lambda path: NAMED.to_csv(path, index_label="receiver"),
    "no-corner.csv": lambda path: NAMED.to_csv(path, index_label=False),
    "only-rows.csv": lambda path: NAMED.to_csv(path, header=False),
    "only-columns.csv": lambda path: NAMED.to_csv(path, index=False),
    "shuffled.csv": NAMED[list("zxy")].to_csv,
    "sides.csv": pd.DataFrame(GAINS, ["rx1", "rx2", "rx3"], ["tx1", "tx2", "tx3"]).to_csv,
    "german.csv": lambda path: NAMED.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "wide.tsv": lambda path: NAMED.to_csv(path, sep="\t", encoding="utf-16"),
    "array.npy": lambda path: np.save(path, GAINS),
    "arrays.npz": lambda path: np.savez(path, gains=GAINS, power=np.ones(3), places=np.ones((3, 2))),
    "matlab.mat": lambda path: savemat(path, {"H": GAINS, "noise": 1.0}),
    "senders.csv": pd.DataFrame(GAINS.T, ["tx1", "tx2", "tx3"], ["rx1", "rx2", "rx3"]).to_csv,
    "senders-corner.csv": lambda path: NAMED.T.to_csv(path, index_label="from/to"),
    "sides-shuffled.csv": pd.DataFrame(GAINS.T, ["Tx1", "Tx2", "Tx3"], ["Rx1", "Rx2", "Rx3"]).iloc[:, ::-1].to_csv,
    "no-side.csv": lambda path: NAMED.to_csv(path, index_label="Tx power 1"),
    "object.json": lambda path: path.write_text(json.dumps({"gains": GAINS.tolist(), "noise": 1})),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(GAINS)),
    "rows.json": lambda path: path.write_text(json.dumps(GAINS.tolist())),
}


def network_in(path, **options):
    return read_unscaled(path, **{"kind": "gains"} | options)[0].network


@pytest.mark.parametrize("name", WRITERS)
def test_a_matrix_as_other_programs_write_it(name, tmp_path):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(network_in(tmp_path / name).gains, GAINS)


def test_decibels_endpoints_and_the_log(tmp_path, caplog):
    (path := tmp_path / "hall.csv").write_text(
        ",a->b,c->b,d->e\na->b,-50,-60,-inf\nc->b,-50,-60,-inf\nd->e,-80,-90,-40\n"
    )
    with caplog.at_level(logging.INFO, "mgmw_gym"):
        network = network_in(path, decibels=True, noise=1e-7, multiuser=1)
    np.testing.assert_allclose(network.snr[2], [0.1, 0.01, 1000])
    assert network.multiuser == {(("a", "b"), ("c", "b")): "MAC"}
    assert "gains in dB between edges: 5 nodes, 3 links; rows are receivers; signals 10 to 30 dB" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,2,3\n4,5,6\n", {}, "square"),
        ("9,2\n3,9\n1,1\n", {}, "square"),
        ("9,,1\n1,9,1\n1,1,9\n", {}, "missing"),
        (",0.1,0.2\n0.3,9,1\n0.4,1,9\n", {}, "missing"),
        ("0,1,2\n1,9\n3,1\n", {}, "missing"),
        ("9,1,1\n1,9\n1,1,9\n", {}, "missing"),
        ("9,1\n1,nan\n", {}, "missing"),
        ("9,1\n1,strong\n", {}, "Line 2: 'strong' is not a number"),
        ("-60,-90\n-80,-50\n", {}, "look like dB.*--decibels"),
        (",a,b\na,9,1\nc,1,9\n", {}, "different edges"),
        ("0.5+0.3i,0.1-0.2i\n-0.05+0.1i,0.9+0.1i\n", {}, r"complex.*abs\(h\) \*\* 2"),
        (" (5.0e-01+3.0e-01j)  (1.0e-01-2.0e-01j)\n (0.0e+00+1.0e-01j)  (9.0e-01+1.0e-01j)\n", {}, "complex"),
        ("70,95,0\n91,66,99\n0,93,72\n", {"decibels": True}, "path losses.*--kind losses"),
        ("84,71,99\n73,86,92\n97,77,88\n", {"decibels": True}, "path losses.*--kind losses"),
        ("84,71,99\n73,86,92\n97,77,88\n", {}, "path losses.*--kind losses"),
        ("-60,-90\n-80,-50\n", {"kind": "losses"}, "--kind gains --decibels"),
        ("0.5,0.1\n0.2,0.7\n", {"decibels": True}, "look like linear"),
        ("0,-20\n-25,0\n", {"decibels": True}, "--unheard none or --unheard 0"),
        ("25,0\n3,30\n", {"decibels": True}, "--unheard none or --unheard 0"),
        ("-128,-60\n-65,-128\n", {"decibels": True}, "--unheard -128"),
        ("1,2,-60\n2,3,-70\n1,3,-80\n", {"decibels": True}, "a matrix or a list.*--columns"),
        ("rx\\tx,a,b\na,9,1\nb,2,9\n", {"rows": "senders"}, "labels say that the rows are not the senders"),
        ("# SNR in dB\n20,5\n3,25\n", {}, "--decibels or --no-decibels"),
        ("SNR in dB at 1 mW\n20,5\n3,25\n", {}, "--decibels or --no-decibels"),
        ("tx,rx,gain\n0,0,1\n0,1,0.1\n1,0,0.2\n1,1,2\n", {}, "hears itself"),
        ("1 2 60\n2 3 62\n3 1 70\n", {"kind": "losses"}, "a matrix or a list"),
        ("src,dst,loss_db,tx_gain_db\na,b,60,3\n", {"kind": "losses"}, "--gain"),
        ("src,dst,rssi\na,b,-60\nb,c,-999\n", {}, "--unheard"),
        ("src,dst,snr\na,b,20\n", {}, "in dB or linear.*--decibels"),
        ("src,dst,rssi_min,rssi_max\na,b,-70,-60\n", {}, "--gain"),
        ("src,dst,rssi\na,b,-70\na,b,-60\n", {}, "several gains.*--repeats mean"),
        ("src,dst,rssi\na,b,-70\n", {"min_gain": -60}, "0 pairs would be links"),
        ("src,dst,rssi\na,b,-70\n", {"edge_list": [("b", "a")]}, "is not heard. --both-ways"),
        ("9,1\n1,9\n", {"multiuser": 1}, "a->b"),
        ("9,1\n1,9\n", {"hops": 2}, "does not apply to a file of gains"),
    ],
)
def test_a_bad_file_gets_its_cause(text, options, message, tmp_path):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        network_in(path, **options)


def test_not_heard_is_never_the_strongest_gain(tmp_path):
    decibels = np.array([[-55.0, -80, 0], [-84, -51, -93], [0, -88, -64]])
    expected = np.where(decibels == 0, 0, 10 ** (decibels / 10))
    for given in (decibels, sparse.csr_array(decibels), np.ma.masked_equal(decibels, 0)):
        np.testing.assert_allclose(Network.from_gains(given, noise=1e-9, decibels=True).gains, expected)
    np.savetxt(tmp_path / "a.txt", decibels)
    np.savetxt(tmp_path / "b.txt", -decibels)
    np.savetxt(tmp_path / "c.txt", np.where(decibels == 0, 127, decibels))
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_array(decibels))
    for name, options in {"a.txt": {}, "b.txt": {"kind": "losses"}, "c.txt": {"unheard": 127}, "d.npz": {}}.items():
        np.testing.assert_allclose(network_in(tmp_path / name, decibels=True, noise=1e-9, **options).gains, expected)
    assert Network.from_gains(np.ma.masked_equal([[20, 7], [3, 25]], 7), decibels=True).gains[0, 1] == 0
    assert Network.from_gains([[20, 0], [3, 25]], decibels=True).gains[0, 1] == 1
    for given, message in (([[-20, 0], [-30, -20]], "write -inf"), ([[84, 71], [93, 86]], "path losses")):
        with pytest.raises(InputError, match=message):
            Network.from_gains(given, decibels=True)


def test_a_power_in_the_title_does_not_make_losses_linear(tmp_path):
    (path := tmp_path / "a.csv").write_text("Measured at 1 mW\n60,80\n90,70\n")
    np.testing.assert_allclose(network_in(path, kind="losses", noise=1e-9).gains, [[1e-6, 1e-8], [1e-9, 1e-7]])


def test_the_axis_of_a_stack_is_plain_or_asked_about(tmp_path):
    cube = np.stack([GAINS, 2 * GAINS, 3 * GAINS])
    np.save(tmp_path / "cube.npy", cube)
    savemat(tmp_path / "two.mat", {"G": np.dstack(cube[:2])})
    savemat(tmp_path / "cube.mat", {"G": np.dstack(cube)})
    with pytest.raises(InputError, match="first or its last axis.*--graph ':,:,0'"):
        network_in(tmp_path / "cube.mat", graph=1)
    for name, layer in (("cube.npy", 1), ("two.mat", 1), ("cube.mat", ":, :, 1")):
        np.testing.assert_array_equal(network_in(tmp_path / name, graph=layer).gains, 2 * GAINS)


def test_a_file_of_gains_is_not_silently_read_as_capacities(tmp_path):
    np.savetxt(path := tmp_path / "gains.csv", np.ones((6, 6)) - np.eye(6), delimiter=",")
    with pytest.raises(InputError, match="--kind gains"):
        read_unscaled(path)


@pytest.mark.parametrize("kind", reference.KINDS)
def test_a_scenario_file_keeps_the_network(kind, tmp_path):
    network = reference.random_network(2, kind)[0]
    scenario = Scenario(network, traffic.Poisson(np.ones(8)), fading=fading.Rayleigh(3), buffer=9)
    save_scenario(scenario, tmp_path / "saved.toml")
    assert load_scenario(tmp_path / "saved.toml") == scenario


def test_the_stored_scenario_file_opens():
    network = load_scenario(Path(__file__).parents[1] / "data" / "sinr.toml").network
    np.testing.assert_allclose(network.rates([20, 30, 1])[:2], [np.log2(1 + 6 / 4.5), np.log2(1 + 3 / 1.5)])


def test_the_command_reads_positions(tmp_path, capsys):
    (path := tmp_path / "nodes.csv").write_text("id,x,y\na,0,0\nb,1,0\nc,5,0\nd,5,1\n")
    assert not main(["describe", str(path), "--sinr", "--modes", "3:1,9:2", "--save", str(tmp_path / "saved.toml")])
    assert "interference: SINR" in capsys.readouterr().out
    places = {"a": (0, 0), "b": (1, 0), "c": (5, 0), "d": (5, 1)}
    expected = Network.from_positions(places, sinr=True, multiuser=False, modes=[(3, 1), (9, 2)])
    assert load_scenario(tmp_path / "saved.toml").network == expected
