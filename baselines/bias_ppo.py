"""Stable-Baselines3 PPO in the bias mode, with one policy for all edges, then a comparison with max-weight.

    python baselines/bias_ppo.py --scenario path --load 0.95

Every policy in this mode is stable. `mgmw train --algo bias-ppo` adds variance reduction and validation to this.
"""

from dataclasses import dataclass

import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym import load_scenario
from mgmw_gym.learning import EdgePolicy, SB3VecEnv
from mgmw_gym.schedulers import BiasedMaxWeight


@dataclass
class Args:
    scenario: str = "path"
    load: float = 0.95
    seed: int = 0
    steps: int = 2_000_000
    copies: int = 64
    gamma: float = 0.998
    learning_rate: float = 1e-3
    log_std: float = -3.0
    slots: int = 100_000  # the length of each run in the comparison


def main(args: Args) -> None:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    envs = SB3VecEnv(scenario, args.copies, action="bias", reward="change", max_episode_steps=None)
    start = BiasedMaxWeight(scenario).weights  # start from shipped weights; with None, every action starts at 0
    model = PPO(
        EdgePolicy,
        envs,
        n_steps=256,
        batch_size=2048,
        n_epochs=3,
        gamma=args.gamma,
        gae_lambda=0.99,
        learning_rate=args.learning_rate,
        policy_kwargs={"scenario": scenario, "weights": start, "log_std_init": args.log_std},
        seed=training_seed(args.seed),
    ).learn(args.steps)
    baselines = ("biased-max-weight", "tuned-max-weight", "max-weight")
    print_comparison(scenario, "bias-ppo", model.policy.scheduler(), args.slots, baselines)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
