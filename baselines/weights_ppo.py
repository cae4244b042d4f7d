"""PPO in the weights mode on one scenario, then a comparison with the zero action and the strongest baselines.

    python baselines/weights_ppo.py --scenario five-edge

Every policy in this mode is stable. Each copy keeps one perturbation of the policy for a whole episode (`use_sde`), and
is judged by its backlog against the others of its group, which get the same arrivals. A critic would subtract just that
difference, so none is trained.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym import load_scenario
from mgmw_gym.learning import PairedAdvantages, SB3VecEnv, as_scheduler


@dataclass
class Args:
    scenario: str = "five-edge"
    load: float = 0.9
    observation: str = "centred"  # with "features", try --log-std -4.5 --learning-rate 0.001
    seed: int = 0
    steps: int = 6_000_000
    copies: int = 256
    group: int = 8
    episode: int = 256
    learning_rate: float = 5e-3
    log_std: float = -4.0
    slots: int = 20_000  # the length of each run in the comparison


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    settings = {"observation": args.observation, "reward": "backlog", "max_episode_steps": args.episode}
    model = PPO(
        "MlpPolicy",
        SB3VecEnv(scenario, args.copies, group=args.group, action="weights", **settings),
        use_sde=True,
        vf_coef=0,
        n_steps=args.episode,
        batch_size=args.copies * args.episode // 8,
        n_epochs=1,
        gamma=0.9,
        gae_lambda=1,
        clip_range=1,
        learning_rate=lambda remaining: args.learning_rate * max(remaining, 0),
        policy_kwargs={"log_std_init": args.log_std, "net_arch": {"pi": [32], "vf": []}},
        seed=training_seed(args.seed),
    ).learn(args.steps, PairedAdvantages())
    return as_scheduler(model)


def main(args: Args) -> None:
    baselines = ("biased-max-weight", "tuned-max-weight", "max-weight")
    print_comparison(load_scenario(args.scenario, args.load), "weights-ppo", train(args), args.slots, baselines)


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
