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

GREY, BLUE = "0.65", "#0072B2"
BARS = {"mgmw": GREY, "max-weight": GREY, "tuned-max-weight": GREY}
BARS |= {"biased-max-weight": BLUE, "evolution": BLUE}

run = learning.load_run(sys.argv[1])
env = gym.make("MGMW/LinkScheduling-v0", scenario=run.scenario, action="rates", render_mode="rgb_array")
info = env.reset(seed=0)[1]
for _ in range(500):
    info = env.step(run.agent(info["queues"]).astype(np.float32))[4]
frame = env.render()

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 3.9), width_ratios=(1.25, 1), layout="constrained")
left.imshow(np.vstack([frame[120:500], frame[765:]])[:, 75:780], interpolation="lanczos")
left.set_title("One slot on the Freifunk Leipzig mesh")
left.set_axis_off()
rows = [json.loads(line) for line in (Path(__file__).parents[2] / "baselines/results.jsonl").read_text().splitlines()]
rows = [row for row in rows if (row["measure"], row["scenario"]) == ("backlog", "leipzig")]
for method, colour in BARS.items():
    backlog = np.mean([row["backlog"] for row in rows if row["method"] == method])
    bar = right.barh("mgmw train" if method == "evolution" else method, backlog, color=colour)
    is_settled = all(row["settled"] for row in rows if row["method"] == method)
    right.bar_label(bar, fmt="%.1f" if is_settled else "about %.0f", padding=3)
right.set(title="Load 0.9; blue is learned", xlabel="mean backlog (less is better)", xlim=(0, 68))
right.invert_yaxis()
right.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
