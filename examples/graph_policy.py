"""Train a graph network on small meshes, and run it on a larger one. A few minutes; pass fewer rounds to shorten it."""

import sys

import gymnasium as gym
import networkx as nx
import numpy as np
import torch

from mgmw_gym import Network, compare, load_scenario
from mgmw_gym.learning import as_scheduler

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 300
COPIES, SLOTS, NOISE = 32, 40, 0.4
SETTINGS = {"action": "priority", "observation": "edges"}  # without multiuser links, one action for each edge


def mesh(nodes, rng):
    graph = nx.random_regular_graph(3, nodes, int(rng.integers(2**31)))
    nx.set_edge_attributes(graph, {edge: rng.integers(1, 9) for edge in graph.edges}, "capacity")
    return load_scenario(Network.from_graph(graph, capacity="capacity"), load=0.65)


class GraphPolicy(torch.nn.Module):
    """Each edge sends a message to those that it interferes with. The same weights serve any network."""

    def __init__(self, width=16):
        super().__init__()
        self.encode, self.message = torch.nn.Linear(2, width), torch.nn.Linear(width, width)
        self.decide = torch.nn.Sequential(torch.nn.Linear(2 * width, width), torch.nn.Tanh(), torch.nn.Linear(width, 1))

    def forward(self, observations, conflict_index):
        own = self.encode(torch.as_tensor(observations)).relu()  # (…, edges, width)
        senders, receivers = torch.as_tensor(conflict_index)
        heard = torch.zeros_like(own).index_add(-2, receivers, self.message(own).relu()[..., senders, :])
        return self.decide(torch.cat([own, heard / 4], -1)).squeeze(-1).tanh()


torch.manual_seed(0)
torch.set_num_threads(1)
rng, policy = np.random.default_rng(0), GraphPolicy()
optimiser = torch.optim.Adam(policy.parameters(), 0.005)
for turn in range(ROUNDS):
    envs = gym.make_vec("MGMW/LinkScheduling-v0", COPIES, scenario=mesh(8, rng), **SETTINGS)
    observations, _ = envs.reset(seed=[1000 + turn] * COPIES)  # the same arrivals in all copies
    chances, rewards = [], []
    for _ in range(SLOTS):
        choice = torch.distributions.Normal(policy(observations, envs.network.conflict_index), NOISE)
        actions = choice.sample()
        observations, reward, *_ = envs.step(actions.numpy())
        chances.append(choice.log_prob(actions).sum(-1))
        rewards.append(reward)
    # REINFORCE: an action is as good as the fall in backlog after it, beside that in the other copies.
    falls, later = np.diff(rewards, axis=0, prepend=0), np.arange(SLOTS) - np.arange(SLOTS)[:, None]
    returns = np.triu(0.9 ** abs(later)) @ (falls - falls.mean(axis=1, keepdims=True))
    optimiser.zero_grad()
    (-torch.stack(chances) * torch.as_tensor(returns / (returns.std() or 1))).mean().backward()
    optimiser.step()

large = mesh(40, np.random.default_rng(1))
pairs = large.network.conflict_index
env = gym.make("MGMW/LinkScheduling-v0", scenario=large, **SETTINGS)
learned = as_scheduler(lambda observation: policy(observation, pairs).detach().numpy(), env)
lineup = {"graph policy": learned} | {name: name for name in ("mgmw", "backlog-greedy", "max-weight")}
for row in compare(large, lineup, slots=20 * ROUNDS, seeds=3):
    print(row)
