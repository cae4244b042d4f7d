"""PPO trains a `GraphPolicy` from zero on small generated meshes. It is then compared on a network that it never saw.

    python baselines/graph_ppo.py --scenario mesh.toml

The gains in this mode come from queues that change over hundreds of slots, which noise that is new in every slot hardly
finds. So each copy keeps one perturbation of the policy for a whole episode (`use_sde`), its twin gets the opposite one
on the same network and arrivals (`group=2`), and their backlogs decide. A critic would subtract just that difference,
so none is trained.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from graph_networks import graph_envs, random_mesh
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym import load_scenario
from mgmw_gym.learning import GraphPolicy, PairedAdvantages, as_scheduler


@dataclass
class Args:
    scenario: str = ""  # for the comparison; by default a generated mesh with 40 to 80 edges
    out: str = ""  # where to save the model, if anywhere
    seed: int = 0
    steps: int = 9_000_000
    networks: int = 500
    most_edges: int = 20
    copies: int = 64
    episode: int = 512
    learning_rate: float = 3e-3
    slots: int = 10_000  # the length of each run in the comparison


def log_backlog(queues: np.ndarray) -> float:
    """A reward by which a gain of a tenth counts about alike on every network."""
    return -10 * math.log1p(queues.sum())


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    rng = np.random.default_rng(training_seed(args.seed))
    meshes = [random_mesh(rng, 4, args.most_edges) for _ in range(args.networks)]
    model = PPO(
        GraphPolicy,
        graph_envs(meshes, args.copies, reward=log_backlog, group=2, max_episode_steps=args.episode),
        use_sde=True,
        vf_coef=0,
        n_steps=args.episode,
        batch_size=args.copies * args.episode // 8,
        n_epochs=1,
        gamma=0.9,
        gae_lambda=1,
        clip_range=1,
        learning_rate=lambda remaining: args.learning_rate * max(remaining, 0),
        seed=training_seed(args.seed),
    ).learn(args.steps, PairedAdvantages())
    if args.out:
        model.save(args.out)
    return as_scheduler(model)


def main(args: Args) -> None:
    scenario = load_scenario(args.scenario) if args.scenario else random_mesh(np.random.default_rng(0), 40, 80)
    print_comparison(scenario, "graph-ppo", train(args), args.slots, ("biased-max-weight", "max-weight"))


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
