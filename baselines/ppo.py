"""Stable-Baselines3 PPO with every setting at its default, then a comparison with MGMW and max-weight.

python baselines/ppo.py --scenario star
"""

from dataclasses import dataclass

import gymnasium as gym
import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym.learning import as_scheduler


@dataclass
class Args:
    scenario: str = "star"
    load: float = 0.9
    seed: int = 0
    steps: int = 200_000
    slots: int = 20_000  # the length of each run in the comparison


def main(args: Args) -> None:
    torch.set_num_threads(1)
    env = gym.make("MGMW/LinkScheduling-v1", scenario=args.scenario, load=args.load)
    model = PPO("MlpPolicy", env, seed=training_seed(args.seed)).learn(args.steps)
    print_comparison(env.unwrapped.scenario, "ppo", as_scheduler(model), args.slots)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
