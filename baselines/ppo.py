"""Plain Stable-Baselines3 PPO in the priority mode, then a comparison with MGMW, GMM and max-weight.

    python baselines/ppo.py --scenario path --load 0.95

A starting point for your own agent. `mgmw train --algo ppo` adds imitation, variance reduction and validation to this.
"""

import argparse
from dataclasses import asdict, dataclass

import torch
from stable_baselines3 import PPO

from mgmw_gym import compare, load_scenario
from mgmw_gym.learning import SB3VecEnv, as_scheduler


@dataclass
class Args:
    scenario: str = "path"
    load: float = 0.95
    seed: int = 0
    steps: int = 2_000_000
    copies: int = 128
    gamma: float = 0.95
    learning_rate: float = 1e-3
    log_std: float = -1.0
    slots: int = 10_000


def main(args: Args) -> None:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    envs = SB3VecEnv(scenario, args.copies, action="priority", reward="change")
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=64,
        batch_size=2048,
        n_epochs=4,
        gamma=args.gamma,
        learning_rate=args.learning_rate,
        policy_kwargs={"log_std_init": args.log_std},
        seed=1_000_000 * (1 + args.seed),  # copy i is seeded with this + i: keep clear of the comparison's seeds
    ).learn(args.steps)
    for row in compare(
        scenario,
        {"ppo": as_scheduler(model), "mgmw": "mgmw", "gmm": "gmm", "max-weight": "max-weight"},
        slots=args.slots,
    ):
        print(row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in asdict(Args()).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    main(Args(**vars(parser.parse_args())))
