"""MaskablePPO in the allocation mode, then a comparison with MGMW and max-weight.

python baselines/maskable_ppo.py --scenario star
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from sb3_contrib import MaskablePPO
from script_support import parse_args, print_comparison, training_seed

from mgmw_gym import load_scenario
from mgmw_gym.learning import SB3VecEnv, as_scheduler


@dataclass
class Args:
    scenario: str = "star"
    load: float = 0.9
    seed: int = 0
    steps: int = 1_000_000
    copies: int = 128
    gamma: float = 0.95
    learning_rate: float = 1e-3
    entropy: float = 0.005
    slots: int = 20_000  # the length of each run in the comparison


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    envs = SB3VecEnv(scenario, args.copies, version=1)
    model = MaskablePPO(
        "MlpPolicy",
        envs,
        n_steps=64,
        batch_size=2048,
        n_epochs=4,
        gamma=args.gamma,
        learning_rate=args.learning_rate,
        ent_coef=args.entropy,
        seed=training_seed(args.seed),
    ).learn(args.steps)
    return as_scheduler(model)


def main(args: Args) -> None:
    print_comparison(load_scenario(args.scenario, args.load), "maskable-ppo", train(args), args.slots)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
