"""Train plain PPO, and run it as a scheduler. A few minutes; pass fewer steps than 200000 to shorten it."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from mgmw_gym import compare
from mgmw_gym.learning import as_scheduler

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
env = gym.make("MGMW/Path-v1", load=0.9)
model = PPO("MlpPolicy", env, seed=1000).learn(steps)  # a seed that the comparison does not use

schedulers = {"agent": as_scheduler(model), "mgmw": "mgmw", "max-weight": "max-weight"}
for row in compare(env.unwrapped.scenario, schedulers, slots=min(steps, 20_000)):
    print(row)
