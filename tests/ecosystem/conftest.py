"""Other libraries, for real. `make test-ecosystem` installs them and runs these."""

import gymnasium as gym
import numpy as np
import pytest

import mgmw_gym  # noqa: F401


@pytest.fixture
def replay():
    """The observations and rewards of the plain environment under these actions."""

    def replay(actions, seed, env_id="MGMW/Star-v0", episode=0, **settings):
        env = gym.make(env_id, **settings)
        first = [env.reset(seed=None if earlier else seed)[0] for earlier in range(episode + 1)][-1]
        steps = [env.step(action) for action in actions]
        return np.array([first, *(step[0] for step in steps)]), np.array([step[1] for step in steps])

    return replay
