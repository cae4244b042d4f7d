"""Fit a `GraphPolicy` to the actions of `biased-max-weight` on generated meshes, and compare them on another network.

    python baselines/graph_imitation.py --scenario mesh.toml

The saved model is a good start for PPO.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from graph_networks import graph_envs, random_mesh
from script_support import parse_args, print_comparison, training_seed
from stable_baselines3 import PPO

from mgmw_gym import load_scenario
from mgmw_gym.learning import GraphPolicy, SB3VecEnv, as_scheduler
from mgmw_gym.schedulers import BiasedMaxWeight

COPIES, SLOTS, KEPT_EVERY = 4, 400, 20  # on each mesh


@dataclass
class Args:
    scenario: str = ""  # for the comparison; by default a generated mesh with 40 to 80 edges
    out: str = ""  # where to save the model, if anywhere
    seed: int = 0
    steps: int = 12_000  # of the optimiser
    networks: int = 300
    batch_size: int = 64
    learning_rate: float = 1e-2
    slots: int = 10_000  # the length of each run in the comparison


def demonstrations(envs: SB3VecEnv, meshes: list) -> dict[str, torch.Tensor]:
    """Run the teacher on each mesh, and return some of its observations, with its actions under the key "action"."""
    kept = []
    for mesh in meshes:
        envs.set_vary(lambda _, mesh=mesh: mesh)
        teacher, observations = BiasedMaxWeight(mesh), envs.reset()
        for slot in range(1, SLOTS + 1):
            actions = teacher.act(observations)
            kept += [observations | {"action": actions}] * (slot % KEPT_EVERY == 0)
            observations = envs.step(actions)[0]
    return {key: torch.from_numpy(np.concatenate([it[key] for it in kept])) for key in kept[0]}


def train(args: Args) -> Callable:
    torch.set_num_threads(1)
    rng = np.random.default_rng(training_seed(args.seed))
    meshes = [random_mesh(rng, 17, 48) for _ in range(args.networks)]
    model = PPO(GraphPolicy, envs := graph_envs(meshes, COPIES), n_steps=16, seed=training_seed(args.seed))
    data, optimiser = demonstrations(envs, meshes), torch.optim.Adam(model.policy.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, args.learning_rate, args.steps)
    for _ in range(args.steps):
        rows = torch.randint(len(data["action"]), (args.batch_size,))
        batch = {key: values[rows] for key, values in data.items()}
        optimiser.zero_grad()
        torch.nn.functional.l1_loss(model.policy.get_distribution(batch).mode(), batch["action"]).backward()
        optimiser.step()
        schedule.step()
    if args.out:
        model.save(args.out)
    return as_scheduler(model)


def main(args: Args) -> None:
    scenario = load_scenario(args.scenario) if args.scenario else random_mesh(np.random.default_rng(0), 40, 80)
    print_comparison(scenario, "imitation", train(args), args.slots, ("biased-max-weight", "max-weight"))


if __name__ == "__main__":
    main(parse_args(Args, __doc__))
