"""Reproduce the paper: print a table of its claims beside our values, and draw its figures.

python examples/reproduce_paper.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

from mgmw_gym import Network, Scenario, assess_stability, channels, compare, load_scenario, simulate, theory, traffic
from mgmw_gym.evaluation import scheduler_style
from mgmw_gym.schedulers import GMM, MGMW, MaxWeight

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/paper")
LINES = {"MGMW": "-", "GMM": "--", "max-weight": ":"}


def network_of(name):
    return load_scenario(name).network


def panels(count):
    return plt.subplots(1, count, figsize=(4.6 * count, 3.7), layout="constrained")


def save(figure, name):
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    figure.savefig(FOLDER / f"{name}.png", dpi=90)


def draw_growth(axes, title, runs, slots=100_000):
    """Plot the backlog over time. `runs` maps each curve's label to a pair (scenario, scheduler)."""
    for (label, run), line in zip(runs.items(), LINES.values(), strict=False):
        colour = scheduler_style(label.lower() if label in LINES else "mgmw")["color"]
        axes.plot(*simulate(*run, slots).history, line, color=colour, label=label)
    axes.set(title=title, xlabel="slot", ylabel="backlog")


# Each function below saves one figure, and yields rows of the table: (claim, the paper's value, our value).
def capacity_regions():
    figure, axes = panels(2)
    regions = {"Broadcast": channels.GaussianBC(10, (1, 4)), "Multiple access": channels.GaussianMAC((1, 2), 1)}
    for panel, (title, region) in zip(axes, regions.items(), strict=True):
        right, top = np.diag(region.capacities)
        points = np.vstack([top, region.boundary(80), right])
        panel.plot(*points.T, color="#0072B2", label="capacity region")
        panel.plot(*np.transpose([top, right]), "--", color="#E69F00", label="time sharing")
        panel.set(title=title, xlabel="rate of user 1", ylabel="rate of user 2", xlim=(0, None), ylim=(0, None))
        gain = (points / region.capacities).sum(axis=1).max()
        yield f"Fig. 1: {title.lower()} beats time sharing (sum of shares)", "above 1", f"{gain:.3f}"
    save(figure, "regions")


def example_1():
    network, queues = network_of("five-edge"), [20, 5, 2, 12, 1]
    rates = MGMW(network)(queues)
    figure, axes = panels(1)
    for link in network.links:
        edges = [network.edges.index(edge) for edge in link]
        own = network.multiuser.get(link, network.capacities[edges])
        is_taken = np.array_equal(rates[edges], own)
        bar = axes.bar(
            ",".join(map(str, link)), np.take(queues, edges) @ own, color="#0072B2" if is_taken else "#cccccc"
        )
        axes.bar_label(bar, fmt="%g, taken" if is_taken else "%g")
    axes.set(title="Example 1", xlabel="link", ylabel="weight", ylim=(0, 110))
    save(figure, "example-1")
    yield "Fig. 2: rate allocation vectors", "6", str(len(network.allocations()))
    yield "Example 1: MGMW's choice", "[4 0 0 8 0]", str(rates.astype(int))


def star():
    network = network_of("star")
    mgmw, gmm = theory.local_pooling(network), theory.local_pooling(network.without_multiuser())
    scenario = theory.adversary(network)
    figure, (bounds, growth) = panels(2)
    for row, (low, high) in enumerate([(gmm.guarantee, gmm.upper), (mgmw.guarantee, mgmw.upper), (2 / 3, 3 / 4)]):
        bounds.plot(
            [low, high], [row, row], "o-", color=scheduler_style("mgmw" if row else "gmm")["color"], linewidth=3
        )
    bounds.set_yticks(range(3), ["GMM, ours", "MGMW, ours", "MGMW, paper"])
    bounds.set(title="Bounds on the star's efficiency ratio", xlim=(0.55, 0.8), ylim=(-0.5, 2.5))
    runs = {"MGMW": (scenario, MGMW(network)), "max-weight": (scenario, MaxWeight(network))}
    draw_growth(growth, f"Its adversary, at load {theory.load(scenario):.2f}", runs)
    save(figure, "star")
    yield "Star: MGMW's σ^L and σ^U", "≥ 2/3, ≤ 3/4", f"{mgmw.lower:.4f}, {mgmw.upper:.4f}"
    yield "Star: MGMW's guarantee", "≥ 2/3", f"{mgmw.guarantee:.4f}"
    yield "Star: GMM's factor", "2/3", f"{gmm.upper:.4f}"


def trees():
    figure, axes = panels(2)
    network = network_of("path")
    for panel, load in zip(axes, (0.84, 0.88), strict=True):
        scenario = load_scenario("path", load)
        draw_growth(
            panel, f"The tree at load {load}", {"MGMW": (scenario, MGMW(network)), "GMM": (scenario, GMM(network))}
        )
        verdicts = ", ".join(row.stability for row in compare(scenario, ["mgmw", "gmm"]))
        yield f"Theorem 3: MGMW, GMM on `path` at load {load}", "MGMW stable", verdicts
    save(figure, "trees")
    at_a_leaf = Network.from_graph(nx.DiGraph([(0, 1), (1, 2), (2, 3), (2, 4)]), multiuser=0.75)
    for name, tree in {
        "`path`": network,
        "`downlink`": network_of("downlink"),
        "a tree with its BC at the leaves": at_a_leaf,
    }.items():
        yield f"Theorem 3: σ^U of {name}", "1", f"{theory.local_pooling(tree).upper:.4f}"


def fixed_against_variable():
    figure, axes = panels(2)
    for panel, (example, name) in zip(axes, {6: "paw-gaussian", 7: "square-gaussian"}.items(), strict=True):
        network = network_of(name)
        pooling, fixed = theory.local_pooling(network), theory.best_fixed_rates(network)
        scenario = theory.adversary(network, witness=pooling.upper_witness)
        frozen = Scenario(fixed.network, scenario.traffic, initial_queues=scenario.initial_queues)
        runs = {"variable rate": (scenario, MGMW(network)), "fixed rate": (frozen, MGMW(fixed.network))}
        draw_growth(panel, f"Example {example}, at load {theory.load(scenario):.2f}", runs)
        verdicts = ", ".join(assess_stability(*run).stability for run in runs.values())
        yield f"Example {example}: variable-rate σ̂ (a search)", "towards 1/2", f"{pooling.upper:.3f}"
        yield (
            f"Example {example}: share of that region guaranteed at the best fixed rates",
            "greater",
            f"{fixed.guarantee:.3f}",
        )
        yield f"Example {example}: variable, fixed rate on that adversary", "unstable, stable", verdicts
    save(figure, "fixed-against-variable")


def section_7():
    network = network_of("fifteen-edge")
    figure, axes = panels(2)
    sweeps = {"6b": ((9, 14), "5%"), "6c": ((1, 2, 3, 8, 9, 14), "10%")}
    for panel, (name, (swept, claimed)) in zip(axes, sweeps.items(), strict=True):

        def scenario(rate, swept=swept):
            return Scenario(
                network, traffic.Bernoulli([rate if edge in swept else 1 for edge in network.edges], network.capacities)
            )

        limits = {}
        for label, scheduler in {"MGMW": MGMW(network), "GMM": GMM(network)}.items():
            low, high = 1.0, 4.0  # bisect for the rate at which growth begins
            while high - low > 0.01:
                middle = (low + high) / 2
                grows = assess_stability(scenario(middle), scheduler, 200_000, starts=2).stability == "unstable"
                low, high = (low, middle) if grows else (middle, high)
            rates = np.linspace(1.5, high + 0.03, 20)
            backlogs = [simulate(scenario(rate), scheduler, 200_000).mean_backlog for rate in rates]
            colour, line = scheduler_style(label.lower())["color"], LINES[label]
            panel.semilogy(rates, backlogs, line, color=colour, label=label)
            limits[label] = high
        panel.set(
            title=f"Fig. {name}, on the stand-in",
            xlabel=f"rate on edges {swept}",
            ylabel="mean backlog over 200,000 slots",
        )
        gain = f"{limits['MGMW'] / limits['GMM'] - 1:.0%} ({limits['MGMW']:.2f} against {limits['GMM']:.2f})"
        yield f"Fig. {name}: MGMW's gain in sustained rate over GMM, on the stand-in", claimed, gain
    save(figure, "section-7")


def appendix_b():
    network = network_of("paw")
    scenario, scheduler, queue_history = theory.adversary(network, epsilon=0.0002), MGMW(network), []

    def recording_scheduler(queues):
        queue_history.append(queues)
        return scheduler(queues)

    simulate(scenario, recording_scheduler, 200_000)
    figure, axes = panels(1)
    for edge, queue, line in zip(
        network.edges, np.reshape(queue_history, (200, 1000, 4)).mean(axis=1).T, ("-", "--", ":", "-."), strict=True
    ):
        axes.plot(np.arange(200) + 0.5, queue, line, label=f"edge {edge}")
    axes.set(title=f"Fig. 8: MGMW at load {theory.load(scenario):.4f}", xlabel="thousands of slots", ylabel="queue")
    save(figure, "appendix-b")
    yield "Appendix B: σ^U of `paw`", "19/20", f"{theory.local_pooling(network).upper:.4f}"
    yield "Fig. 8: MGMW just above it", "unstable", assess_stability(scenario, scheduler, 1_000_000).stability


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    print("| claim | the paper | ours |\n|---|---|---|")
    for part in (capacity_regions, example_1, star, trees, fixed_against_variable, section_7, appendix_b):
        for cells in part():
            print("|", " | ".join(cells), "|", flush=True)
