"""The SINR model written out slowly, from its definition, and random networks to try it on."""

import itertools

import numpy as np

from mgmw_gym import Network
from mgmw_gym.channels import GaussianBC, GaussianMAC

KINDS = ("pairs", "modes", "shared nodes", "multiuser")


def random_settings(seed, kind, edges=8):
    """Arguments of `from_gains` for nodes in a plane, from nearly alone to crowded, with powers over three decades."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    nodes = 2 * edges if kind in KINDS[:2] else int(rng.integers(edges // 2 + 1, edges + 2))
    ends = [(2 * it, 2 * it + 1) for it in range(edges)]
    if kind not in KINDS[:2]:
        ends = [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(edges)]
    places = rng.uniform(0, rng.choice([1, 3, 8]), (nodes, 2))
    if kind in KINDS[:2]:
        places[1::2] = places[::2] + rng.uniform(-0.7, 0.7, (edges, 2))
    senders, receivers = np.transpose(ends)
    gains = (0.05 + np.linalg.norm(places[receivers, None] - places[senders], axis=2)) ** -rng.uniform(2, 4)
    settings = {"gains": gains, "endpoints": ends, "multiuser": kind == "multiuser"}
    settings |= {"power": 10 ** rng.uniform(1, 4, nodes)[senders], "noise": rng.uniform(0.5, 2, nodes)[receivers]}
    if kind == "modes":
        return settings | {"modes": [(3, 1), (10, 2.5), (18, 4)][: 1 + seed % 3]}
    return settings | {"bandwidth": rng.uniform(0.5, 3), "gap": rng.choice([1, 4])}


def random_network(seed, kind, edges=8):
    settings = random_settings(seed, kind, edges)
    return Network.from_gains(**settings), settings


def snr_of(settings):
    return settings["gains"] * settings["power"] / settings["noise"][:, None]


def is_allowed(settings, chosen):
    senders, receivers = ([settings["endpoints"][it][side] for it in chosen] for side in (0, 1))
    shared = [(senders.count(a) > 1) + (receivers.count(b) > 1) for a, b in zip(senders, receivers, strict=True)]
    return not set(senders) & set(receivers) and max(shared, default=0) <= settings["multiuser"]


def rates_of(settings, chosen, weights=None, snr=None):
    ends, snr = settings["endpoints"], snr_of(settings) if snr is None else snr
    rates, bandwidth, gap = np.zeros(len(ends)), settings.get("bandwidth"), settings.get("gap")

    def noise(edge):
        outside = {ends[it][0]: it for it in chosen if ends[it][0] != ends[edge][0] and ends[it][1] != ends[edge][1]}
        return 1 + sum(snr[edge, it] for it in outside.values())

    for edge in chosen:
        group = [it for it in chosen if ends[it][0] == ends[edge][0] or ends[it][1] == ends[edge][1]]
        ratios = np.array([snr[it, it] / noise(it) for it in group])
        if "modes" in settings:
            rates[edge] = max([0] + [rate for least, rate in settings["modes"] if 10 * np.log10(ratios[0]) >= least])
        elif len(group) == 1:
            rates[edge] = bandwidth * np.log2(1 + ratios[0] / gap)
        else:
            is_bc = ends[group[0]][0] == ends[group[1]][0]
            region = GaussianBC(1, gap / ratios, bandwidth) if is_bc else GaussianMAC(ratios, gap, bandwidth)
            rates[group] = region.best_rates(weights[group])
    return rates


def every_set(settings):
    edges = range(len(settings["gains"]))
    sets = (it for size in edges for it in itertools.combinations(edges, size + 1))
    return [it for it in sets if is_allowed(settings, it)]


def greedy(settings, weights):
    chosen, alone = [], [rates_of(settings, [it])[it] for it in range(len(weights))]
    for edge in np.argsort(-weights * alone, kind="stable"):
        more = [*chosen, edge]
        before, after = (
            is_allowed(settings, it) and rates_of(settings, it, weights) @ weights for it in (chosen, more)
        )
        chosen = more if weights[edge] and after > before * (1 + 1e-12) else chosen
    return rates_of(settings, chosen, weights)


def fplinq(a, w):
    x, own = np.ones(len(w)), a.diagonal()
    for _ in range(100):
        z = own * x / (1 + (a - np.diag(own)) @ x)
        y = np.sqrt(w * (1 + z) * own * x) / (1 + a @ x)
        x = np.minimum(1, w * (1 + z) * own * y**2 / (a.T @ y**2) ** 2)
    return np.sqrt(x) > 0.5


def _itlinq_plus(a, i, chosen):
    def least(values):
        return min(values, default=1) ** 0.1

    return all(
        a[i, i] ** 0.9 >= a[j, i] / least(a[j, k] for k in chosen if k != j)
        and a[i, i] ** 0.9 >= a[i, j] / least(a[k, j] for k in chosen if k != j)
        for j in chosen
    )


TESTS = {
    "flashlinq": lambda a, i, chosen: (
        all(a[j, j] / a[j, i] > 10**0.9 for j in chosen) and a[i, i] > 10**0.9 * a[i, chosen].sum()
    ),
    "itlinq": lambda a, i, chosen: all(max(a[i, j], a[j, i]) <= 10**2.5 * a[i, i] ** 0.7 for j in chosen),
    "itlinq-plus": _itlinq_plus,
}


def in_turn(name, a, w):
    chosen = []
    for edge in np.argsort(-w, kind="stable"):
        chosen += [edge] * bool(w[edge] and TESTS[name](a, edge, chosen))
    return np.isin(np.arange(len(w)), chosen)
