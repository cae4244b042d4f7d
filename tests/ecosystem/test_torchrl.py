import gymnasium as gym
import numpy as np
import pytest
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymEnv, GymWrapper, check_env_specs
from torchrl.modules import ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from mgmw_gym import InputError, load_scenario, simulate
from mgmw_gym.learning import as_scheduler


@pytest.mark.parametrize("settings", [{}, {"action": "priority"}, {"action": "bias", "observation": "edges"}])
def test_a_rollout_is_the_plain_environments(settings, replay):
    env = GymEnv("MGMW/Star-v0", categorical_action_encoding=True, **settings)
    check_env_specs(env)
    env.set_seed(7)
    run = env.rollout(40)
    observations, rewards = replay(run["action"].numpy(), 7, episode=1, **settings)  # set_seed resets once
    np.testing.assert_array_equal(run["next", "observation"], observations[1:])
    np.testing.assert_allclose(run["next", "reward"][:, 0], rewards)


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_the_native_vector_environment(mode, replay):
    env = GymWrapper(gym.make_vec("MGMW/Star-v0", 3, action="priority", max_episode_steps=20, autoreset_mode=mode))
    env.set_seed(7)
    run = env.rollout(50, break_when_any_done=False)
    assert run["next", "truncated"].sum() == 6
    for copy in range(3):
        observations, rewards = replay(run["action"][copy, :20].numpy(), 7 + copy, episode=1, action="priority")
        np.testing.assert_array_equal(run["next", "observation"][copy, :20], observations[1:])
        np.testing.assert_allclose(run["next", "reward"][copy, :20, 0], rewards)


def test_a_misspelt_setting_is_still_named():
    with pytest.raises(InputError, match="Did you mean 'load'"):
        GymEnv("MGMW/Star-v0", laod=0.5)


def test_ppo_learns_and_becomes_a_scheduler():
    torch.manual_seed(0)
    scenario = load_scenario("path", 0.7)
    settings = {"scenario": scenario, "reward": "change", "max_episode_steps": 32}
    envs = gym.make_vec("MGMW/LinkScheduling-v0", 64, autoreset_mode="Disabled", **settings)
    env, net = GymWrapper(envs, categorical_action_encoding=True), torch.nn.Linear(4, int(envs.single_action_space.n))
    env.set_seed(100)
    logits = TensorDictModule(net, ["observation"], ["logits"])
    actor = ProbabilisticActor(
        logits,
        ["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
        default_interaction_type="random",
    )
    critic = ValueOperator(torch.nn.Linear(4, 1), ["observation"])
    loss, advantage = ClipPPOLoss(actor, critic), GAE(gamma=0.5, lmbda=0.5, value_network=critic)
    optimiser = torch.optim.Adam(loss.parameters(), 0.05)

    def backlog():
        policy = as_scheduler(lambda seen: int(net(torch.as_tensor(seen)).argmax()), gym.make("MGMW/Path-v0"))
        return simulate(scenario, policy, 2_000).mean_backlog

    before = backlog()
    for _ in range(30):
        with torch.no_grad():
            batch = advantage(env.rollout(32, actor)).flatten()
        for _ in range(3):
            parts = loss(batch)
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"]).backward()
            optimiser.step()
    assert backlog() < min(before / 3, 10)
