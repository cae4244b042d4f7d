"""One PPO policy that all nodes share, through PettingZoo and SuperSuit, then a comparison with MGMW and max-weight.

    python baselines/multiagent_ppo.py --scenario path

It needs SuperSuit: pip install supersuit. Each node sees only its own edges and those that interfere with them.
"""

import statistics
from dataclasses import dataclass

import supersuit
import torch
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from mgmw_gym import load_scenario, simulate
from mgmw_gym.envs import parallel_env
from mgmw_gym.learning import as_scheduler


@dataclass
class Args:
    scenario: str = "path"
    load: float = 0.9
    seed: int = 0
    steps: int = 600_000  # summed over the nodes
    copies: int = 16
    gamma: float = 0.95
    learning_rate: float = 1e-3
    log_std: float = -1.0
    slots: int = 5_000  # the length of each run that scores the policy before and after training
    compare: int = 1  # 0 skips the comparison


def main(args: Args) -> None:
    torch.set_num_threads(1)
    scenario = load_scenario(args.scenario, args.load)
    team = parallel_env(scenario, reward="served")
    team = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(team))  # one policy needs one shape
    team = supersuit.agent_indicator_v0(team)  # and must be told which node it is
    single = supersuit.pettingzoo_env_to_vec_env_v1(team)
    envs = supersuit.concat_vec_envs_v1(single, args.copies, base_class="stable_baselines3")
    envs.venv.reset(seed=training_seed(args.seed))  # PPO's seed= does not get through SuperSuit
    set_random_seed(args.seed)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=128,
        batch_size=1024,
        n_epochs=4,
        gamma=args.gamma,
        learning_rate=args.learning_rate,
        policy_kwargs={"log_std_init": args.log_std},
    )
    for label, steps in (("untrained", 0), ("trained", args.steps)):
        scheduler = as_scheduler(model.learn(steps))
        backlogs = [simulate(scenario, scheduler, args.slots, seed).mean_backlog for seed in range(3)]
        print(f"{label}: mean backlog {statistics.fmean(backlogs):.1f} over {args.slots:,} slots", flush=True)
    if args.compare:
        print_comparison(scenario, "team", scheduler, baselines=("mgmw", "max-weight"))


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
