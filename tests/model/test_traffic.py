import numpy as np
import pytest
from scipy import stats

from mgmw_gym import InputError, Network, Scenario, simulate, traffic


def sample(process, slots=20_000):
    """The arrivals, as seen by a scheduler that empties every queue in every slot."""
    network, seen = Network([1e7] * len(process.rates)), []
    simulate(Scenario(network, process), lambda queues: seen.append(queues) or network.capacities, slots)
    return np.array(seen)


def test_bernoulli_batches_are_independent():
    arrivals = sample(traffic.Bernoulli([0.6, 2, 0, 1], batch=[2, 8, 1, 1]))
    assert [set(column) for column in arrivals.T] == [{0, 2}, {0, 8}, {0}, {1}]
    np.testing.assert_allclose(arrivals.mean(axis=0), [0.6, 2, 0, 1], rtol=0.04)
    columns = [arrivals[1:, 0], arrivals[1:, 1], arrivals[:-1, 0], arrivals[:-1, 1]]
    np.testing.assert_allclose(np.corrcoef(columns), np.eye(4), atol=0.03)


def test_poisson_has_scipys_distribution():
    means = [0, 0.3, 1, 7.5, 2_000]
    for mean, column in zip(means, sample(traffic.Poisson(means)).T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        assert np.abs(counts.cumsum() / len(column) - stats.poisson.cdf(values, mean)).max() < 0.014


def test_on_off_has_its_rate_and_burst_length():
    on = sample(traffic.OnOff([0.5], burst=8, batch=2), 60_000)[:, 0]
    assert on.mean() == pytest.approx(0.5, rel=0.06)
    assert (on > 0).sum() / (np.diff(on) > 0).sum() == pytest.approx(8, rel=0.06)


def test_correlated_brings_only_its_vectors():
    rows, counts = np.unique(
        sample(traffic.Correlated([[1, 0], [5, 5], [2, 3]], [0.25, 0, 0.75])), axis=0, return_counts=True
    )
    assert rows.tolist() == [[1, 0], [2, 3]]
    assert counts[0] / counts.sum() == pytest.approx(0.25, abs=0.01)


def test_a_trace_plays_in_order_and_repeats():
    assert sample(traffic.Trace([[1, 0], [2, 3]]), 5).tolist() == [[1, 0], [2, 3], [1, 0], [2, 3], [1, 0]]


@pytest.mark.parametrize(
    "process",
    [
        traffic.Bernoulli([0.2, 0.4]),
        traffic.Poisson([0.2, 0.4]),
        traffic.OnOff([0.2, 0.4]),
        traffic.Correlated([[0.4, 0], [0, 0.8]]),
        traffic.Trace([[0.4, 0], [0, 0.8]]),
    ],
)
def test_scaling(process):
    np.testing.assert_allclose(process.scaled(2).rates, [0.4, 0.8])
    assert process.scaled(1) == process != process.scaled(2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: traffic.Bernoulli([0.5, 1.5]), "rate 1.5 at position 1 is out of reach.*Raise batch"),
        (lambda: traffic.Bernoulli([-1]), "not -1"),
        (lambda: traffic.Bernoulli([0.5], batch=[1, 2]), "one for each"),
        (lambda: traffic.Poisson([np.nan]), "not nan"),
        (lambda: traffic.OnOff([0.95], burst=3), "at most 0.75"),
        (lambda: traffic.Correlated([[1], [2]], [0.5, 0.4]), "add up to 0.9"),
        (lambda: traffic.Trace([[1, 2], [3]]), "equal length"),
        (lambda: Scenario(Network([1]), traffic.Poisson([1, 2])), "2 rates and the network 1 edges"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
