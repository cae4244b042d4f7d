"""Plain Stable-Baselines3 DQN in the allocation mode, then a comparison with MGMW and max-weight.

python baselines/dqn.py --scenario star
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import DQN

from mgmw_gym import load_scenario
from mgmw_gym.learning import SB3VecEnv, as_scheduler


@dataclass
class Args:
    scenario: str = "star"
    load: float = 0.9
    seed: int = 0
    steps: int = 500_000
    copies: int = 128
    gamma: float = 0.95
    learning_rate: float = 1e-3
    exploration: float = 0.3
    slots: int = 20_000  # the length of each run in the comparison


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    envs = SB3VecEnv(scenario, args.copies, version=1)
    model = DQN(
        "MlpPolicy",
        envs,
        buffer_size=200_000,
        batch_size=512,
        train_freq=1,
        gamma=args.gamma,
        learning_rate=args.learning_rate,
        exploration_fraction=args.exploration,
        seed=training_seed(args.seed),
    ).learn(args.steps)
    return as_scheduler(model)


def main(args: Args) -> None:
    print_comparison(load_scenario(args.scenario, args.load), "dqn", train(args), args.slots)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
