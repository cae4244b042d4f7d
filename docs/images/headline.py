"""Draw the README's picture: python docs/images/headline.py RUN, where RUN is the folder that `make demo` wrote."""

import sys
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

from mgmw_gym import learning, load_scenario, simulate
from mgmw_gym.schedulers import make_scheduler

scenario, agent = load_scenario("star", 0.9), learning.load_agent(sys.argv[1])
env = gym.make("MGMW/Star-v0", action="rates", render_mode="rgb_array")
info, slots = env.reset(seed=0)[1], 0
while slots < 100 or len(set(info["rates"])) < 3:  # until both kinds of link send
    info, slots = env.step(agent(info["queues"]).astype(np.float32))[4], slots + 1
frame = env.render()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=(1, 1.35), layout="constrained")
left.imshow(np.vstack([frame[28:595], frame[765:]])[:, 130:720], interpolation="lanczos")
left.set_axis_off()
looks = {
    "mgmw": ("#D55E00", "-."),
    "gmm": ("#E69F00", "--"),
    "max-weight": ("#009E73", ":"),
    "agent": ("#0072B2", "-"),
    "tuned-max-weight": ("#CC79A7", "-"),
}
for name, (colour, line) in looks.items():
    scheduler = agent if name == "agent" else make_scheduler(name, scenario)
    right.semilogy(*simulate(scenario, scheduler, 200_000).history, line, color=colour, label=name, linewidth=2)
right.set(title="The star network at load 0.9", xlabel="slot", ylabel="backlog (packets)")
right.legend(loc="center right")
right.grid(alpha=0.3)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
