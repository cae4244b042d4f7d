from pathlib import Path

import networkx as nx
import pytest

from mgmw_gym import (
    Flow,
    InputError,
    Network,
    Scenario,
    fading,
    load_scenario,
    save_scenario,
    scenario_names,
    theory,
    traffic,
)
from mgmw_gym.channels import Tabulated

ODD = Network(
    {'a "b"\n😀\x7f': 1 / 3, (1, ("x", 2.5)): 2},
    multiuser={('a "b"\n😀\x7f', (1, ("x", 2.5))): Tabulated([(1 / 3, 1), (0, 2)])},
)
SCENARIOS = [
    Scenario(ODD, traffic.Poisson([1e-7, 0]), fading=fading.Independent([[0, 1], [0.5, 2]], [0.1, 0.9])),
    Scenario(ODD, traffic.OnOff([0.1, 0.2], 4, [1, 2]), fading=fading.Markov([0, 1], [[0.5, 0.5], [0.1, 0.9]])),
    Scenario(Network.from_positions(6, bandwidth=2), traffic.Trace([[1]]), flows=[(0, 5)], fading=fading.Rayleigh(5)),
    Scenario(
        Network.from_graph(nx.cycle_graph(4)),
        traffic.Poisson([1]),
        flows=[Flow(0, 3, [(0, 1), (1, 2), (2, 3)])],
        initial_queues=[1, 2, 3],
    ),
]
PLAIN = 'format = 1\n[network]\nedges = [{ name = "a", capacity = 2 }, { name = "b", capacity = 2 }]\n'


SLOW = pytest.mark.long, pytest.mark.filterwarnings("ignore:The load is known only")
NAMES = [pytest.param(name, marks=SLOW if name in ("d2d", "cells") else ()) for name in scenario_names()]


@pytest.mark.parametrize("source", [*NAMES, "adversary", *SCENARIOS])
def test_a_saved_scenario_loads_back_equal(source, tmp_path):
    scenario = theory.adversary(load_scenario("path").network) if source == "adversary" else load_scenario(source)
    save_scenario(scenario, tmp_path / "saved.toml")
    loaded = load_scenario(tmp_path / "saved.toml")
    assert (loaded, loaded.name, loaded.description) == (scenario, scenario.name, scenario.description)


def test_format_1_keeps_opening():
    scenario = load_scenario(Path(__file__).parents[1] / "data" / "scenario-1.toml")
    assert scenario.network.links[-2:] == ((1, 2), (3, 4))
    assert scenario.flows == (Flow("a", "e", (1, 3)), Flow("a", "c", (2,)))
    assert scenario.fading == fading.Markov([0.5, 1], [[0.9, 0.1], [0.1, 0.9]])
    assert scenario.traffic == traffic.OnOff([0.2, 0.1], burst=5, batch=[1, 2])


@pytest.mark.parametrize("name", NAMES)
def test_built_in_scenarios_are_at_the_asked_load(name):
    assert (theory.load(load_scenario(name)), theory.load(load_scenario(name, 0.5))) == pytest.approx((0.9, 0.5))


def test_traffic_defaults(tmp_path):
    for extra, expected in (("", traffic.Bernoulli), ('[traffic]\nkind = "poisson"', traffic.Poisson)):
        (tmp_path / "a.toml").write_text(PLAIN + extra)
        found = load_scenario(tmp_path / "a.toml").traffic
        assert (type(found), found.rates.tolist()) == (expected, pytest.approx([1.8, 1.8]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("format = 1", ""), "format = 1"),
        (PLAIN.replace("format = 1", "format = 2"), "Upgrade"),
        (PLAIN + "conflict = []", "Did you mean 'conflicts'"),
        (PLAIN + "conflicts = 3", "must be a list"),
        (PLAIN + 'conflicts = [["a", "c"]]', "Unknown edge 'c'"),
        (PLAIN.replace('"b"', '"a"'), "listed twice"),
        (PLAIN.replace("capacity = 2 }]", "capacity = nan }]"), "not nan"),
        (PLAIN + 'multiuser = [{ edges = ["a", "b"] }]', "either rates or a region"),
        (PLAIN + '[traffic]\nkind = "poison"', "Did you mean 'poisson'"),
        (PLAIN + '[traffic]\nkind = "poisson"\nrate = [1, 1]', "Did you mean 'rates'"),
        (PLAIN + '[traffic]\nkind = "trace"', "'arrivals' is missing"),
        (PLAIN + "= 1", "line 4"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_scenario(tmp_path / "bad.toml")


def test_settings_that_do_not_apply():
    with pytest.raises(InputError, match="'hops' does not apply"):
        load_scenario("star", hops=2)
    with pytest.raises(InputError, match="Did you mean 'hops'"):
        load_scenario("star", hop=2)
    with pytest.raises(InputError, match="no such file"):
        load_scenario("missing.json")
