"""With modes or a cap, many powers give the same rates. Every way to run a scheduler must use those that it chose."""

import itertools

import numpy as np
import pytest

from mgmw_gym import Flow, InfeasibleError, Network, Scenario, compare, draw_slot, fading, learning, simulate
from mgmw_gym.envs import LinkSchedulingEnv, SchedulerPolicy
from mgmw_gym.schedulers import Shield, make_scheduler
from mgmw_gym.traffic import Poisson, Trace

GAINS = np.array([[400, 2, 30], [1, 600, 9], [50, 3, 90]])
MODES = [(3, 1), (10, 2)]
KINDS = {
    "capped": {"power_control": True, "max_sinr": 6},
    "modes": {"power_control": True, "modes": MODES},
    "fixed powers": {"modes": MODES},
}
SLOTS = 400


def scenario_of(kind, **parts):
    return Scenario(Network.from_gains(GAINS, **KINDS[kind]), Poisson([0.7, 0.7, 0.5]), **parts)


def figures(result):
    return [result.mean_backlog, *result.served, *result.powers]


@pytest.mark.parametrize("staleness", [None, 2])
@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in KINDS for name in ("full-power", "fplinq", "mgmw")] + [("capped", "wmmse")],
)
def test_a_scheduler_gives_the_same_compiled_and_from_python(kind, name, staleness):
    scenario = scenario_of(kind, fading=fading.GaussMarkov(0.9), staleness=staleness)
    rule = make_scheduler(name, scenario)
    from_python = simulate(scenario, lambda queues, snr: rule(queues, snr=snr), SLOTS)
    assert figures(from_python) == pytest.approx(figures(simulate(scenario, rule, SLOTS)))


@pytest.mark.parametrize("kind", ["capped", "modes"])
@pytest.mark.parametrize("parts", [{}, {"fading": fading.Rayleigh()}, {"fading": fading.Rayleigh(), "staleness": 1}])
def test_your_own_powers_are_the_ones_that_are_sent_and_charged(kind, parts):
    network, powers = Network.from_gains(GAINS, **KINDS[kind]), np.array([1, 0.75, 0.5])
    scenario = Scenario(network, Trace([[9, 9, 9]]), **parts)
    env = LinkSchedulingEnv(scenario, action="powers")
    env.reset(seed=0)
    served = sum(env.step(powers)[4]["rates"] for _ in range(SLOTS))
    for rule in (
        lambda queues, snr: network.rates(powers=powers, snr=snr),
        lambda queues: network.rates(powers=powers).copy(),  # which is blind to fading
        learning.as_scheduler(lambda observation: powers, env),
        learning.as_scheduler(lambda rows: np.tile(powers, (len(rows), 1)), env, batched=True),
    ):
        result = simulate(scenario, rule, SLOTS)
        assert result.powers == pytest.approx(powers) and result.served == pytest.approx(served)


def test_a_shield_passes_on_who_sends():
    network = Network.from_gains([[40, 1], [30, 20]], modes=[(10, 1)])  # the second edge is drowned
    scenario = Scenario(network, Trace([[1, 1]]), fading=fading.Trace([network.gains]))
    for rule in (lambda queues: network.rates([1, 1]), lambda queues, snr: network.rates([1, 1], snr)):
        assert simulate(scenario, Shield(rule, network, threshold=1e9), 20).powers.tolist() == [1, 1]


def test_rates_that_were_changed_get_the_least_powers():
    network = Network.from_gains([[40, 0], [0, 60]], power_control=True, max_sinr=15)
    scenario = Scenario(network, Trace([[9, 9]]))

    def without_the_second(queues):
        (rates := network.rates(powers=[1, 1]))[1] = 0
        return rates

    assert simulate(scenario, without_the_second, 5).powers == pytest.approx([15 / 40, 0])
    assert simulate(scenario, lambda queues: network.rates(powers=[1, 1]) / 2, 5).powers == pytest.approx(
        [3 / 40, 0.05]
    )
    rates = network.rates(powers=[1, 1])
    assert (repr(rates), type(rates.sum()), type(rates + 1)) == ("array([4., 4.])", np.float64, np.ndarray)


def test_lower_powers_cannot_be_brought_into_a_network_without_power_control():
    free, fixed = (Network.from_gains([[900, 1], [30, 40]], modes=[(10, 1)], power_control=it) for it in (True, False))
    rates = free.rates(powers=[0.05, 1])
    assert rates.tolist() == [1, 1]
    with pytest.raises(InfeasibleError):
        simulate(Scenario(fixed, Trace([[1, 1]])), lambda queues: rates, 5)


@pytest.mark.parametrize("name", ["mgmw", "wmmse", "full-power", "drift-plus-penalty:v=3,pick=greedy"])
def test_no_mode_is_lost_when_powers_are_rounded_to_an_action(name):
    scenario = scenario_of("modes")
    env, rule = LinkSchedulingEnv(scenario, action="powers"), make_scheduler(name, scenario)
    policy, (observation, info) = SchedulerPolicy(rule, env), env.reset(seed=0)
    for _ in range(SLOTS):
        meant = rule(info["queues"])
        assert (scenario.network.rates(powers=env.encode(meant.tolist())) >= meant).all()  # at the least powers
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert info["rates"].tolist() == meant.tolist()


@pytest.mark.parametrize("name", ["local-search", "max-weight", "mgmw"])
def test_a_search_leaves_no_edge_on_that_reaches_no_mode(name):
    scenario = Scenario(Network.from_gains([[40, 1], [30, 20]], modes=[(10, 1)]), Poisson([0.45, 0.45]))
    result = simulate(scenario, make_scheduler(name, scenario), 2000)
    assert result.mean_power == pytest.approx(result.throughput)


@pytest.mark.parametrize("power_control", [False, True])
def test_under_staleness_an_edge_that_reached_no_mode_in_the_old_channel_still_sends(power_control):
    gains = np.array([[[40, 1], [1, 40]], [[40, 30], [1, 40]]])  # the first edge is drowned in every other slot
    network = Network.from_gains(gains[0], modes=[(10, 1)], power_control=power_control)
    scenario = Scenario(network, Trace([[9, 9]]), fading=fading.Trace(gains), staleness=1)
    for rule in (make_scheduler("full-power", scenario), lambda queues, snr: network.rates([1, 1], snr)):
        assert figures(simulate(scenario, rule, 100))[1:] == [50, 100, 1, 1]


@pytest.mark.parametrize("name", ["mgmw", "backlog-greedy", "drift-plus-penalty:v=0.1,pick=greedy"])
def test_rounding_powers_to_an_action_leaves_no_crumb_in_a_queue(name):
    for gain, packets in itertools.product(range(41, 49), (4, 3)):
        scenario = Scenario(Network.from_gains([[gain]], power_control=True, max_sinr=15), Trace([[packets]]))
        env = LinkSchedulingEnv(scenario, action="powers")
        info = env.reset(seed=0)[1]
        assert env.step(env.encode(make_scheduler(name, scenario)(info["queues"])))[4]["rates"][0] >= packets


def test_rates_that_were_worked_out_beforehand_keep_their_powers_in_a_comparison():
    network = Network.from_gains([[40, 0.1], [0.1, 60]], power_control=True, max_sinr=15)
    rates = network.rates(powers=[1, 1])
    (row,) = compare(Scenario(network, Trace([[3.5, 3.5]])), {"mine": lambda queues: rates}, slots=200, seeds=2)
    assert row.mean_power == pytest.approx(2)


@pytest.mark.filterwarnings("ignore:Max-weight is too slow")
def test_a_shield_passes_on_the_powers_of_a_blind_scheduler_that_chooses_routes():
    network = Network.from_gains([[100]], endpoints=[(0, 1)], power_control=True, modes=[(10, 1)])
    scenario = Scenario(network, Poisson([0.3]), flows=[Flow(0, 1)], routing="dynamic", fading=fading.Rayleigh())

    def rule(queues, flow_queues):
        return network.rates(powers=[0.5])[:, None]

    plain, shielded = (figures(simulate(scenario, it, SLOTS)) for it in (rule, Shield(rule, network, 1e9)))
    assert shielded == pytest.approx(plain)


@pytest.mark.parametrize("settings", [{"modes": [(10, 1)]}, {"power_control": True, "max_sinr": 15}])
def test_pictures_show_the_sinr_at_the_chosen_powers(settings):
    def labels(figure):
        return [text.get_text() for text in figure.axes[0].texts if "dB" in text.get_text()]

    network = Network.from_gains([[80, 1], [30, 20]], **settings)  # 80 ÷ 2 and 20 ÷ 31
    assert labels(draw_slot(network, network.rates([1, 1]))) == ["16 dB", "-2 dB"]
    if "max_sinr" in settings:
        env = LinkSchedulingEnv(Scenario(network, Poisson([1, 1])), action="powers", render_mode="rgb_array")
        env.reset(seed=0), env.step([1, 1]), env.render()
        assert labels(env._viewer.figure) == ["16 dB", "-2 dB"]
