"""The scenarios to train on: a generator for each track, meant to be as varied as what users bring."""

import dataclasses
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np

from mgmw_gym import fading, flows, theory, traffic
from mgmw_gym._support.checks import one_of
from mgmw_gym.benchmark import networks
from mgmw_gym.evaluation.efficiency.hard_traffic import Adversary
from mgmw_gym.io import load_scenario
from mgmw_gym.io.cells import cells
from mgmw_gym.io.generated import d2d
from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.theory.stability_region.load import approximate_load

_FIRST_LAYOUT = 10**6  # of `d2d` and `cells`, so that the layouts which users try are unseen


def training_scenario(track: str, seed: int | np.random.Generator | None = None) -> Scenario:
    """Draw a scenario of the kind that a track tests. Sizes, capacities, traffic and loads all vary.

    Args:
        track: One of the keys of `tracks()`.
        seed: A seed or a generator.

    Returns:
        A scenario to train on. Drawing one solves for its load, so keep a list of them for `vary`.
    """
    return _GENERATORS[one_of("track", track, _GENERATORS)](np.random.default_rng(seed))


def _with_traffic(rng: np.random.Generator, network: Network, default_chance: float, **parts: Any) -> Scenario:
    """Draw default, balanced or skewed rates, a load from 0.5 to 0.97, and batches, Poisson arrivals or bursts."""
    kind, sources = rng.random(), len(parts.get("flows", network.edges))
    idle = Scenario(network, traffic.Poisson(np.full(sources, 1e-6)), **parts)
    load = rng.choice([rng.uniform(0.5, 0.85), 0.85, 0.9, 0.9, 0.9, rng.uniform(0.85, 0.95), 0.97, 0.97])
    is_balanced = kind > 0.75 and network.endpoints is not None and parts.keys() <= {"delivery"}
    scenario = load_scenario(idle, load, traffic="balanced" if is_balanced else "default")
    rates, batches = scenario.traffic.rates, scenario.compiled.routing.batches
    if kind > default_chance and not is_balanced:
        rates = batches * rng.uniform(0.02, 1, sources) ** rng.choice([1, 1, 2])
        rates *= load / theory.load(scenario, rates)
    batches, kind = np.maximum(batches * rng.choice([1] * 8 + [0.5, 2]), 1.01 * rates), rng.random()
    arrivals: traffic.Traffic = traffic.Bernoulli(rates, batches)
    if kind < 0.08:
        arrivals = traffic.OnOff(rates, rng.uniform(3, 15), np.maximum(batches, 1.5 * rates))
    elif kind < 0.2 and batches.min() > 0.02:  # on a weaker link, one packet would take too long for a training run
        arrivals = traffic.Poisson(rates)
    return dataclasses.replace(scenario, traffic=arrivals)


def _small(rng: np.random.Generator) -> Scenario:
    """Up to 16 edges with multiuser links, at fixed rates or with rate regions. Some get hard traffic."""
    if (kind := rng.random()) < 0.15:
        return _hostile(rng)
    small = (
        networks.random_regions(rng) if kind < 0.45 else networks.random_small_network(rng, int(rng.integers(3, 17)))
    )
    return _with_traffic(rng, small, default_chance=0.6)


def _hostile(rng: np.random.Generator) -> Scenario:
    """Hard traffic on a small network: the paper's adversary of MGMW, a mix of allocations, or skewed rates."""
    kind, load = rng.random(), rng.uniform(0.9, 0.97)
    while True:
        network = networks.random_small_network(rng, int(rng.integers(4, 7)))
        if network.multiuser and (kind > 0.4 or (pooling := theory.local_pooling(network, 1)).upper < 0.96):
            break
    if kind <= 0.4:
        scenario = Adversary(network, pooling.upper_witness)(max(load, pooling.upper + 0.02))
        tying = network.compiled.vector("tying", pooling.upper_witness.tying)
        return dataclasses.replace(
            scenario, initial_queues=tying * rng.uniform(10, 150) / (tying / network.capacities).max()
        )
    allocations, skewed = network.allocations(), network.capacities * rng.uniform(0.02, 1, len(network.edges)) ** 2
    rates = rng.dirichlet(np.full(len(allocations), 0.5)) @ allocations if kind < 0.7 else skewed
    return Scenario(network, traffic.Bernoulli(rates * load / theory.load(network, rates), network.capacities))


def _tiny(rng: np.random.Generator) -> Scenario:
    """Two to eight edges, most often all in conflict, with single packets, and with losses or fading."""
    size, kind, parts = int(rng.choice([2, 2, 2, 3, 3, 4, 4, 5, 6, 8])), rng.random(), dict[str, Any]()
    pairs = [pair for pair in nx.complete_graph(size).edges if pair[1] == pair[0] + 1 or kind > 0.15]
    network = Network(np.ones(size) if rng.random() < 0.75 else rng.integers(1, 4, size), pairs)
    if rng.random() < 0.75:
        parts["delivery"] = rng.uniform(rng.choice([0.1, 0.3, 0.7]), 1.05, size).clip(0, 1)
    if rng.random() < 0.35 and size < 6:
        levels = np.arange(rng.integers(2, 4))
        parts["fading"] = fading.Independent(levels, rng.dirichlet(1.5 + 2.0 * (levels > 0), size))
    rates, load = rng.uniform(0.1, 1, size), rng.uniform(0.6, 0.93)
    scenario = Scenario(network, traffic.Poisson(rates), **parts)
    rates *= load / theory.load(scenario)
    return dataclasses.replace(scenario, traffic=traffic.Bernoulli(rates, np.floor(rates + 1)))


def _mesh(rng: np.random.Generator) -> Scenario:
    return _with_traffic(rng, networks.random_mesh(rng), default_chance=0.55)


def _conflict_graph(rng: np.random.Generator) -> Scenario:
    return _with_traffic(rng, networks.random_conflict_graph(rng), default_chance=0.8)


def _impaired(rng: np.random.Generator) -> Scenario:
    """A mesh or a small network, with losses, fading, deadlines or buffers."""
    is_mesh, kind = rng.random() < 0.7, rng.random()
    network = networks.random_mesh(rng) if is_mesh else networks.random_small_network(rng, int(rng.integers(3, 13)))
    count = len(network.edges)
    if kind > 0.65 and count > 12:  # the load under fading would take too long
        return _impaired(rng)
    if kind > 0.65:
        return _with_traffic(rng, network, default_chance=0.6, fading=_markov(rng))
    if kind < 0.35:
        return _with_traffic(rng, network, default_chance=0.7, delivery=_deliveries(rng, network))
    losses = {"delivery": rng.uniform(0.5, 1, count)} if rng.random() < 0.5 else {}
    scenario, limits = _with_traffic(rng, network, default_chance=0.7, **losses), dict[str, Any]()
    if kind < 0.58:
        limits["deadline"] = rng.choice(rng.integers(1, 20, rng.integers(1, 4)), count)
    if kind > 0.55:
        limits["buffer"] = network.capacities * rng.integers(2, 6)
    return dataclasses.replace(scenario, **limits)


def _markov(rng: np.random.Generator) -> fading.Markov:
    poor, leave = rng.choice([0, 0.2, 0.4]), rng.choice([0.5, 0.1])
    return fading.Markov([poor, 1], [[1 - leave, leave], [leave, 1 - leave]])


def _deliveries(rng: np.random.Generator, network: Network) -> Any:
    """Draw deliveries. They may be the capacities, as where both come from a link's quality."""
    capacities, count = network.capacities, len(network.edges)
    if capacities.max() <= 1 and capacities.min() > 0.05 and np.ptp(capacities) and rng.random() < 0.6:
        return capacities
    is_poor = rng.random(count) < rng.choice([0, 0.2])
    return np.where(is_poor, rng.uniform(0.07, 0.3, count), rng.uniform(0.3, 1.3, count).clip(0, 1))


def _sinr(rng: np.random.Generator) -> Scenario:
    """Default or skewed rates under SINR. On a large network the load is only estimated."""
    size, layout = int(rng.integers(10, 51)), int(rng.integers(_FIRST_LAYOUT, 2**31))
    network = d2d(size, layout).network if rng.random() < 0.35 else networks.random_sinr_network(rng)
    count, capacities = len(network.edges), network.capacities
    delivery = rng.uniform(0.2, 1.4, count).clip(0, 1) if rng.random() < 0.1 else None
    idle = Scenario(network, traffic.Poisson(np.full(count, 1e-6)), delivery=delivery)
    rates = capacities * (1 if rng.random() < 0.6 else rng.uniform(0.02, 1, count))
    rates *= rng.choice([rng.uniform(0.5, 0.85), 0.87, 0.87]) / approximate_load(idle, rates)
    arrivals = traffic.Poisson(rates) if rng.random() < 0.15 else traffic.Bernoulli(rates, capacities)
    return dataclasses.replace(idle, traffic=arrivals)


def _cells(rng: np.random.Generator) -> Scenario:
    """From 6 to 40 links with power control and fading, under default or skewed rates. The load is only estimated."""
    size, layout = int(rng.integers(6, 41)), int(rng.integers(_FIRST_LAYOUT, 2**31))
    scenario = cells(size, layout, cells=max(int(size / rng.uniform(1.5, 3)), 2))
    capacities = scenario.network.capacities
    rates = capacities * (1 if rng.random() < 0.6 else rng.uniform(0.02, 1, size))
    rates *= rng.choice([rng.uniform(0.5, 0.8), 0.8, 0.8]) / approximate_load(scenario, rates)
    return dataclasses.replace(scenario, traffic=traffic.Bernoulli(rates, np.maximum(capacities, rates)))


def _routed(rng: np.random.Generator) -> Scenario:
    """Random flows or gateways, at a load from 0.1 to 0.97. In three of four, the scheduler chooses the routes."""
    network, seed, kind = networks.random_routing_network(rng), int(rng.integers(2**31)), rng.random()
    nodes = list(dict.fromkeys(sender for sender, _ in (network.endpoints or {}).values()))
    if rng.random() < 0.35:
        drawn = flows.gateway_flows(network, [nodes[it] for it in rng.permutation(len(nodes))[: rng.integers(1, 4)]])
    else:
        drawn = flows.random_flows(network, int(rng.integers(1, min(len(nodes), 16))), seed)
    parts: dict[str, Any] = {"flows": drawn, "routing": "dynamic" if rng.random() < 0.75 else "fixed"}
    if kind < 0.25:
        parts["delivery"] = _deliveries(rng, network)
    elif kind > 0.8 and len(network.edges) <= 26 and not isinstance(network, SinrNetwork):
        parts["fading"] = _markov(rng)
    scenario = _with_traffic(rng, network, default_chance=0.6, **parts)
    lighter = scenario.traffic.scaled(rng.uniform(0.12, 0.8))
    return dataclasses.replace(scenario, traffic=lighter) if rng.random() < 0.4 else scenario


_GENERATORS: dict[str, Callable[[np.random.Generator], Scenario]] = {
    "paper": _small,
    "optimum": _tiny,
    "mesh": _mesh,
    "graph": _conflict_graph,
    "channel": _impaired,
    "sinr": _sinr,
    "routing": _routed,
    "cells": _cells,
}
