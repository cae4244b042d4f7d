"""Draw the README's picture: python docs/images/headline.py RUN, where RUN is what `mgmw train` wrote for Leipzig.

The bars are the leaderboard's.
"""

import json
import sys
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

from mgmw_gym import learning
from mgmw_gym.evaluation import scheduler_style

BARS = ("mgmw", "max-weight", "tuned-max-weight", "biased-max-weight", "evolution")
RESULTS = Path(__file__).parents[2] / "baselines"


def leipzig_rows(name: str) -> list[dict]:
    return [row for row in map(json.loads, (RESULTS / name).read_text().splitlines()) if row["scenario"] == "leipzig"]


def default_ratios() -> dict[str, tuple[float, bool]]:
    """Return each method's ratio to max-weight under the default traffic, and whether it has settled."""
    rows = [row for row in leipzig_rows("results.jsonl") if row["measure"] == "backlog"]
    runs = {method: [row for row in rows if row["method"] == method] for method in BARS}
    means = {method: np.mean([row["backlog"] for row in runs[method]]) for method in BARS}
    return {it: (means[it] / means["max-weight"], all(row["settled"] for row in runs[it])) for it in BARS}


def draw_bars(axes: plt.Axes, title: str, ratios: dict[str, tuple[float | None, bool]]) -> None:
    for method in BARS:
        ratio, is_settled = ratios[method]
        label = "mgmw train" if method == "evolution" else method
        bar = axes.barh(label, (ratio or 0) * is_settled, color=scheduler_style(method)["color"])
        text = "unstable" if ratio is None else f"{ratio:.2f}" if is_settled else "not settled"
        axes.bar_label(bar, [text], padding=3)
    axes.set(title=title, xlim=(0, 1.15))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


run = learning.load_run(sys.argv[1])
env = gym.make("MGMW/LinkScheduling-v1", scenario=run.scenario, action="rates", render_mode="rgb_array")
info = env.reset(seed=0)[1]
for _ in range(500):
    info = env.step(run.agent(info["queues"]).astype(np.float32))[4]
frame = env.render()

figure, panels = plt.subplot_mosaic("AB;AC", figsize=(10.5, 4.2), width_ratios=(1.35, 1), layout="constrained")
panels["A"].imshow(np.vstack([frame[120:500], frame[765:]])[:, 75:780], interpolation="lanczos")
panels["A"].set_title("One slot on the Freifunk Leipzig mesh")
panels["A"].set_axis_off()
draw_bars(panels["B"], "Default traffic, load 0.9", default_ratios())
(balanced,) = leipzig_rows("balanced_traffic.jsonl")
ratios = {row["scheduler"]: (row["ratio"], row["ratio_settled"]) for row in balanced["rows"]}
draw_bars(panels["C"], "Balanced traffic, load 0.9", ratios)
panels["C"].set_xlabel("mean backlog ÷ max-weight's (less is better)")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
