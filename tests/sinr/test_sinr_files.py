import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mgmw_gym import InputError, ModelWarning, Network, Scenario, fading, load_scenario, save_scenario, traffic
from mgmw_gym.catalog.loading import read_unscaled
from mgmw_gym.cli import main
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
    assert "gains in dB: 3 links; a row is a receiver and a column a sender; signals 10 to 30 dB" in caplog.text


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
        ("9,1\n1,9\n", {"multiuser": 1}, "a->b"),
        ("9,1\n1,9\n", {"hops": 2}, "does not apply to a file of gains"),
    ],
)
def test_a_bad_file_gets_its_cause(text, options, message, tmp_path):
    (path := tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        network_in(path, **options)


def test_a_file_of_gains_is_not_silently_read_as_capacities(tmp_path):
    np.savetxt(path := tmp_path / "gains.csv", np.ones((6, 6)) - np.eye(6), delimiter=",")
    with pytest.warns(ModelWarning, match="--kind gains"):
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
