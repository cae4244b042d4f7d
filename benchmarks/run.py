"""Measure each speed beside a reference, in one run, and print the ratios.

    python -m benchmarks.run [--mesh freifunk-leipzig.json] [--only WORD]

A row and its reference take turns, and the ratio is the median over the turns. Without --mesh, a random mesh stands in.
"""

import argparse
import contextlib
import functools
import itertools
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import gymnasium as gym
import networkx as nx
import numba
import numpy as np

from benchmarks.max_weight import loads, matchings, mesh_scaling, mesh_slots, packings
from benchmarks.timing import Mesh, Row, race, timed
from mgmw_gym import InputError, Network, Scenario, load_scenario, simulate, traffic
from mgmw_gym.schedulers import MGMW, SharedPolicy, from_weights


def slot_loop(mesh: Mesh) -> Iterator[Row]:
    star, slots, rng = load_scenario("star"), 1_000_000, np.random.default_rng(0)
    chance, greedy = star.traffic.rates / star.traffic.batch, MGMW(star.network)
    times = race(lambda: simulate(star, greedy, slots), lambda: rng.random((slots, 12)) < chance, slots)
    yield Row("`simulate`, MGMW on `star`, a slot", "its arrivals by `rng.random(shape) < p`", *times)
    own = from_weights(star.network, numba.njit(lambda queues: 1.0 * queues), "greedy")
    times = race(lambda: simulate(star, own, slots), lambda: simulate(star, greedy, slots), slots)
    yield Row("the same weights as a user's numba function", "MGMW", *times)
    variable = load_scenario("square-gaussian")
    fixed = Scenario(variable.network.freeze(), variable.traffic)
    runs = [lambda it=it: simulate(it, MGMW(it.network), slots) for it in (variable, fixed)]
    yield Row("variable-rate MGMW on `square-gaussian`, a slot", "at fixed rates", *race(*runs, slots))
    loaded = load_scenario(mesh(multiuser=0.75), 0.9)
    runs = [lambda kind=kind: simulate(loaded, kind(loaded.network), 5_000) for kind in (SharedPolicy, MGMW)]
    yield Row("the shared policy on the mesh, a slot", "MGMW", *race(*runs, 5_000))


def delays(mesh: Mesh) -> Iterator[Row]:
    cases = {
        "`star`, load 0.7": (load_scenario("star", 0.7), 1_000_000),
        "`star`, unstable at load 0.9": (load_scenario("star", 0.9), 1_000_000),
        "`multihop-line`": (load_scenario("multihop-line"), 1_000_000),
        "the mesh, load 0.8": (load_scenario(mesh(multiuser=0.75), 0.8), 20_000),
    }
    for name, (scenario, slots) in cases.items():
        run = functools.partial(simulate, scenario, MGMW(scenario.network), slots)
        times = race(functools.partial(run, delays=True), run, slots)
        yield Row(f"an MGMW slot with `delays=True` on {name}", "without", *times)


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(min(steps, 1000))])

    def run() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated is True or truncated is True:  # vector environments reset themselves
                env.reset()

    return run


def environments(mesh: Mesh) -> Iterator[Row]:
    for mode in ("allocation", "rates", "priority"):
        runs = [stepping(env, 20_000) for env in (gym.make("MGMW/Star-v1", action=mode), gym.make("CartPole-v1"))]
        yield Row(f"`gym.make` step, `{mode}`", "CartPole's", *race(*runs, 20_000))
    for mode in ("allocation", "priority"):
        pair = gym.make_vec("MGMW/Star-v1", 1024, action=mode), gym.make_vec("CartPole-v1", 1024)
        yield Row(
            f"vector step, 1,024 copies, `{mode}`",
            "CartPole's",
            *race(*(stepping(it, 1000) for it in pair), 1000),
        )
    settings = {"scenario": mesh(multiuser=0.75), "load": 0.9}
    weights = gym.make("MGMW/LinkScheduling-v1", action="weights", observation="features", **settings)
    bias = gym.make("MGMW/LinkScheduling-v1", action="bias", observation="log", **settings)
    for env in (weights, bias):
        env.action_space = gym.spaces.Box(-0.05, 0.05, env.action_space.shape)  # as small as those of training
    times = race(stepping(weights, 2000), stepping(bias, 2000), 2000)
    yield Row("a step on the mesh, `weights` with `features`", "`bias` with `log`", *times)


def training(mesh: Mesh) -> Iterator[Row]:
    import torch
    from stable_baselines3 import PPO

    from mgmw_gym.learning import SB3VecEnv

    torch.set_num_threads(1)
    envs, inside = SB3VecEnv("star", 128, action="priority"), []
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=2048, n_epochs=3).learn(1)
    step = envs.step

    def timed_step(actions: np.ndarray) -> tuple:
        began, result = time.perf_counter(), step(actions)
        inside.append(time.perf_counter() - began)
        return result

    envs.step = timed_step
    whole = timed(lambda: model.learn(300_000))
    yield Row("the environment's part of a PPO run", "the whole run", sum(inside), whole, sum(inside) / whole)


def random_mesh(edges: int) -> nx.Graph:
    """About this many edges, with a mean degree of 4."""
    return nx.random_geometric_graph(edges // 2, np.sqrt(8 / (np.pi * edges)), seed=0)


def scaling(mesh: Mesh) -> Iterator[Row]:
    graphs = [random_mesh(10_000), random_mesh(1_000)]
    builds = [lambda graph=graph: Network.from_graph(graph, multiuser=0.75) for graph in graphs]
    reference = f"at {graphs[1].number_of_edges():,} edges"
    size = f"at {graphs[0].number_of_edges():,} edges"
    scenarios = [Scenario(it, traffic.Bernoulli(it.capacities * 0.1)) for it in (build() for build in builds)]
    runs = [lambda it=it: simulate(it, MGMW(it.network), 1_000) for it in scenarios]
    yield Row(f"an MGMW slot {size}", reference, *race(*runs, 1_000))
    yield Row(f"building a network {size}", reference, *race(*builds))
    peaks = []
    for build in builds:
        tracemalloc.start()
        network = build()
        simulate(Scenario(network, traffic.Bernoulli(network.capacities * 0.1)), MGMW(network), 100)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield Row(f"peak memory of both {size}", reference, *peaks, peaks[0] / peaks[1], "B")


def trace_files(mesh: Mesh) -> Iterator[Row]:
    network, rng = load_scenario("fifteen-edge").network, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/trace.csv", rng.poisson(0.3, (500_000, 15)), "%d", ",")
        plain = functools.partial(np.loadtxt, path, delimiter=",")
        times = race(lambda: load_scenario(network, trace=path), plain, turns=5)
        yield Row("reading a trace of 500,000 slots and 15 edges", "`numpy.loadtxt`", *times)
        Path(long := f"{folder}/long.csv").write_text("1,0\n" * 5_100_000)

        def refuse() -> None:
            with contextlib.suppress(InputError):
                load_scenario(Network([1, 1]), trace=long)

        yield Row("refusing one of 5.1 million slots", "the same", *race(refuse, plain, turns=5))


def start_up(mesh: Mesh) -> Iterator[Row]:
    def python(*words: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)

    imports = "import gymnasium, networkx, numba"
    step = "import gymnasium, mgmw_gym; env = gymnasium.make('MGMW/Star-v1'); env.reset(); env.step(0)"
    yield Row("`mgmw --help`", f"`{imports}`", *race(python("-m", "mgmw_gym", "--help"), python("-c", imports)))
    yield Row("import and a first step", "the same", *race(python("-c", step), python("-c", imports)))

    def cold(code: str) -> None:
        with tempfile.TemporaryDirectory() as empty:
            subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"NUMBA_CACHE_DIR": empty})

    one_line = python("-c", f"{imports}; numba.njit(lambda x: x + 1)(1)")
    times = race(lambda: cold(step), one_line, turns=5)
    yield Row("the same with no compiled code", "those imports, and compiling one line", *times)
    scenarios = ["star", "fading-pair", "multihop-line", "deadline-downlink"]
    schedulers = ["mgmw", "max-weight", "log-rule", "biased-max-weight"]
    comparison = f"import mgmw_gym; mgmw_gym.compare({scenarios}, {schedulers}, slots=500, seeds=2)"
    times = race(lambda: cold(comparison), one_line, turns=3)
    yield Row("a short `compare` of four schedulers on four scenarios, with no compiled code", "the same", *times)


def readable(value: float, unit: str) -> str:
    size, prefix = next(
        pair for pair in ((1e6, "M"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")) if value >= pair[0]
    )
    return f"{value / size:.3g} {prefix}{unit}"


def main() -> None:
    exact = matchings, packings, mesh_slots, loads, mesh_scaling
    groups = {
        it.__name__: it for it in (slot_loop, delays, environments, training, *exact, scaling, trace_files, start_up)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mesh", metavar="FILE", help="the Freifunk Leipzig mesh, as node-link JSON")
    parser.add_argument("--only", nargs="+", choices=groups, default=list(groups))
    args = parser.parse_args()

    def mesh(**settings: object) -> Network:
        if args.mesh:
            return load_scenario(args.mesh, where={"type": "wifi"}, capacity="source_tq", **settings).network
        return Network.from_graph(random_mesh(300), **settings)

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {mesh(multiuser=0.75)}\n")
    print("| what | ours | reference | theirs | ratio |\n|---|---|---|---|---|")
    for row in itertools.chain.from_iterable(groups[name](mesh) for name in args.only):
        ours, theirs = readable(row.ours, row.unit), readable(row.theirs, row.unit)
        print(f"| {row.what} | {ours} | {row.reference} | {theirs} | {row.ratio:.3g} |", flush=True)


if __name__ == "__main__":
    main()
