"""Stable-Baselines3 PPO with every setting at its default, then a comparison with MGMW and max-weight.

python baselines/ppo.py --scenario star
"""

from collections.abc import Callable
from dataclasses import dataclass

import gymnasium as gym
import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym import load_scenario
from mgmw_gym.learning import as_scheduler


@dataclass
class Args:
    scenario: str = "star"
    load: float = 0.9
    seed: int = 0
    steps: int = 200_000
    slots: int = 20_000  # the length of each run in the comparison


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    env = gym.make("MGMW/LinkScheduling-v1", scenario=args.scenario, load=args.load)
    model = PPO("MlpPolicy", env, seed=training_seed(args.seed)).learn(args.steps)
    return as_scheduler(model)


def main(args: Args) -> None:
    print_comparison(load_scenario(args.scenario, args.load), "ppo", train(args), args.slots)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
