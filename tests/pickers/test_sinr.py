import numpy as np
import pytest

from mgmw_gym import InputError, Network, Scenario, simulate, traffic
from mgmw_gym.io.generated import d2d, path_loss
from mgmw_gym.schedulers import GMM, MGMW, LocalSearch, MaxWeight, from_weights, make_scheduler, scheduler_names
from tests import sinr_reference as reference


def some_queues(network, seed):
    """Equal ones, ones over three decades, and ones of which many are empty."""
    rng, edges = np.random.default_rng(seed), len(network.edges)
    return [np.ones(edges), 10 ** rng.uniform(-1, 2, edges), rng.random(edges) * (rng.random(edges) < 0.6)]


@pytest.mark.parametrize("kind", reference.KINDS)
@pytest.mark.parametrize(
    ("seed", "edges"), [*enumerate([1, 2, 5, 7, 8, 8]), pytest.param(6, 12, marks=pytest.mark.long)]
)
def test_max_weight_against_brute_force(kind, seed, edges):
    network, settings = reference.random_network(seed, kind, max(edges, 2 * (kind in reference.KINDS[2:])))
    sets = reference.every_set(settings)
    for queues in some_queues(network, seed):
        rates = MaxWeight(network)(queues)
        best = max(reference.rates_of(settings, it, queues) @ queues for it in sets)
        assert rates @ queues == pytest.approx(best, rel=1e-10)
        assert network.is_feasible(rates)
        assert not rates[queues == 0].any()


@pytest.mark.parametrize("kind", reference.KINDS[:3])
@pytest.mark.parametrize("seed", range(3))
def test_backlog_aware_max_weight_counts_only_what_is_sent(kind, seed):
    network, settings = reference.random_network(seed, kind)
    scheduler = MaxWeight(network, backlog_aware=True)
    rows = np.array([reference.rates_of(settings, it) for it in reference.every_set(settings)])
    for queues in some_queues(network, seed):
        best = (np.minimum(rows, queues) @ queues).max()
        assert np.minimum(scheduler(queues), queues) @ queues == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("kind", reference.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_mgmw_and_gmm_add_each_edge_that_raises_the_weight(kind, seed):
    network, settings = reference.random_network(seed, kind, 10)
    queues = some_queues(network, seed)[1 + seed % 2]
    np.testing.assert_allclose(MGMW(network)(queues), reference.greedy(settings, queues), atol=1e-9)
    np.testing.assert_allclose(
        GMM(network)(queues), reference.greedy(settings | {"multiuser": False}, queues), atol=1e-9
    )


@pytest.mark.parametrize("kind", reference.KINDS)
@pytest.mark.parametrize("effort", [1, 4, 30])
def test_local_search_is_never_lighter_than_greedy_or_its_last_set(kind, effort):
    network, rng = reference.random_network(0, kind, 14)[0], np.random.default_rng(0)
    local, greedy, exact = LocalSearch(network, effort), MGMW(network), MaxWeight(network)
    queues, last, shares = rng.random(14), np.zeros(14), []
    for _ in range(60):
        queues = np.maximum(queues + rng.normal(0, 0.3, 14), 0)
        rates = local(queues)
        assert network.is_feasible(rates)
        assert rates @ queues >= max(greedy(queues) @ queues, last @ queues) * (1 - 1e-9)
        shares.append(rates @ queues / (exact(queues) @ queues))
        last = rates
    assert max(shares) < 1 + 1e-9
    assert effort < 30 or np.mean(shares) > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_the_linq_schedulers_follow_their_formulas(seed):
    network = d2d(size=31 + seed, layout_seed=seed).network
    for queues in some_queues(network, seed):
        found = {name: reference.in_turn(name, network.snr, queues) for name in reference.TESTS}
        for name, sending in (found | {"fplinq": reference.fplinq(network.snr, queues)}).items():
            np.testing.assert_allclose(make_scheduler(name, network)(queues), network.rates(sending), err_msg=name)


def test_the_path_loss_of_d2d():
    np.testing.assert_allclose(
        path_loss(np.array([2, 10, 65, 100, 500])), [46.05, 60.03, 76.29, 82.88, 110.84], atol=0.006
    )


def test_the_sum_rates_of_d2d_are_the_fields():
    rng, ones, totals = np.random.default_rng(0), np.ones(50), []
    for seed in range(150):
        network = d2d(layout_seed=seed).network
        picks = [make_scheduler(it, network)(ones) for it in ("fplinq", "mgmw", "local-search:effort=30")]
        totals.append(np.sum([*picks, network.rates(ones), network.rates(rng.random(50) < 0.5)], axis=1))
    fplinq, greedy, local, all_on, half = np.mean(totals, axis=0)
    assert fplinq == pytest.approx(385, rel=0.03)
    assert np.array([greedy, all_on, half]) / fplinq == pytest.approx([0.975, 0.545, 0.48], abs=0.02)
    assert local >= 1.05 * fplinq


@pytest.mark.parametrize("name", scheduler_names(Network.from_gains([[1]])))
@pytest.mark.parametrize("kind", ["modes", pytest.param("multiuser", marks=pytest.mark.long)])
@pytest.mark.filterwarnings("ignore:.*needs ages")
def test_every_scheduler_is_feasible_and_the_same_when_called_from_python(name, kind):
    network = reference.random_network(1, kind, 6)[0]
    scenario = Scenario(network, traffic.Poisson(network.capacities / 15))
    settings = {
        "tuned-max-weight": ":b=1",
        "drift-plus-penalty": ":v=0.001",
    }  # a price at which it sends within the run
    scheduler = make_scheduler(name + settings.get(name, ""), network)
    called = simulate(scenario, lambda queues, ages: scheduler(queues, ages=ages), 200)  # which checks every slot
    assert called.served.all()
    if name != "random":
        np.testing.assert_allclose(simulate(scenario, scheduler, 200).queues, called.queues, atol=1e-4)


def test_weights_of_ones_own():
    network, queues = reference.random_network(2, "pairs")[0], np.arange(8.0)
    np.testing.assert_array_equal(from_weights(network, np.sqrt)(queues), MaxWeight(network)(np.sqrt(queues)))


@pytest.mark.parametrize("name", ["q-csma", "pick-and-compare", "distributed-mgmw"])
def test_schedulers_that_need_conflicts_are_refused(name):
    with pytest.raises(InputError, match="Under SINR"):
        make_scheduler(name, Network.from_gains(np.eye(2)))


def test_schedulers_that_need_gains_are_refused_on_conflicts():
    with pytest.raises(InputError, match="a network of conflicts has none"):
        make_scheduler("fplinq", Network([1, 1], [(0, 1)]))


def test_the_exact_picker_states_its_limit():
    with pytest.raises(InputError, match="up to 30 edges, and this network has 31"):
        MaxWeight(d2d(31).network)
