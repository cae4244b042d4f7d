import gymnasium as gym
import minari
import networkx as nx
import numpy as np
import torch

from mgmw_gym import Network, load_scenario, simulate
from mgmw_gym.learning import as_scheduler
from mgmw_gym.schedulers import MaxWeight


def test_a_dataset_recovers_its_scenario_replays_and_teaches(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = load_scenario(Network.from_graph(nx.grid_2d_graph(2, 3), multiuser=0.75), 0.7)
    env = minari.DataCollector(
        gym.make("MGMW/LinkScheduling-v0", scenario=scenario, max_episode_steps=300), record_infos=True
    )
    teacher = MaxWeight(scenario.network)
    for seed in range(4):
        info = env.reset(seed=seed)[1]
        for _ in range(300):
            info = env.step(env.unwrapped.encode(teacher(info["queues"])))[4]
    env.create_dataset("mgmw/grid-v0", algorithm_name="max-weight")

    dataset = minari.load_dataset("mgmw/grid-v0")
    again, episode = dataset.recover_environment(), dataset[2]
    assert again.unwrapped.scenario == scenario
    seen = [again.reset(seed=2)[0], *(again.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(seen, episode.observations)

    torch.manual_seed(0)
    inputs = torch.as_tensor(np.concatenate([it.observations[:-1] for it in dataset]))
    labels = torch.as_tensor(np.concatenate([it.actions for it in dataset]))
    net = torch.nn.Linear(inputs.shape[1], int(again.action_space.n))
    optimiser = torch.optim.Adam(net.parameters(), 0.1)
    for _ in range(200):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(net(inputs), labels).backward()
        optimiser.step()
    pupil = as_scheduler(lambda it: int(net(torch.as_tensor(it)).argmax()), again)
    backlogs = [simulate(scenario, it, 2_000, seed=9).mean_backlog for it in (pupil, teacher)]
    assert backlogs[0] < 1.5 * backlogs[1]
