"""The settings of a training run."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mgmw_gym._support.checks import InputError, flag, number, one_of, whole
from mgmw_gym.pickers import checked_pick
from mgmw_gym.pickers.choice import PickerSettings

ALGORITHMS = ("ppo", "maskable-ppo", "dqn", "bias-ppo", "evolution")
RECOMMENDED_ALGORITHM = "evolution"  # the default, and what `train` uses for algo="best"
_EVOLUTION_SETTINGS = ("algo", "steps", "seed", "checkpoints", "pick", "effort", "hold_out")  # all that it accepts

# Training draws the seeds of its arrivals from this range, far above those that validation and comparisons use.
MIN_TRAINING_SEED, MAX_TRAINING_SEED = 2**32, 2**62

# A bias that keeps a link waiting pays off hundreds of slots later, so "bias-ppo" needs a long horizon. Its noise is
# low because more noise teaches the policy to shrink its bias.
_BIAS_PPO_DEFAULTS = {
    "copies": 64,
    "group": 8,
    "rollout": 256,
    "gamma": 0.998,
    "gae_lambda": 0.99,
    "noise": 0.05,
    "learning_rate": 3e-3,
    "averaging": 0.7,
}


@dataclass(frozen=True)
class Settings:
    """The settings of a training run. `train` takes each of them as a keyword argument.

    The defaults are meant to need no tuning. For "bias-ppo", `train` replaces some of them, mainly to give it a longer
    horizon and less noise.

    Args:
        algo: The training method. "ppo" acts in the environment's priority mode, and "maskable-ppo" and "dqn" in its
            allocation mode. "bias-ppo" and "evolution" fit the weights of `BiasedMaxWeight`. "evolution" accepts only
            `steps`, `seed`, `checkpoints`, `pick`, `effort` and `hold_out`. `train` also accepts "best", which it
            replaces by "evolution".
        steps: The number of environment steps (slots), summed over all copies. By default about 2 million, and fewer on
            large networks and in the allocation mode. For "evolution", as many as take a minute or two.
        seed: The seed for all random draws in training, from 0 to 2**31.
        copies: How many copies of the environment run side by side. It must be a multiple of `group`.
        group: How many copies get the same arrivals. PPO's advantages are taken relative to the group's mean, which
            cancels most of the noise from the arrivals. 1 turns that off.
        rollout: How many steps each copy makes between two updates of PPO.
        batch_size: The number of steps in each of PPO's minibatches.
        epochs: How many passes PPO makes over each rollout.
        learning_rate: The learning rate at the start. It falls linearly to a tenth of that.
        gamma: The discount factor for each slot. "dqn" uses its fifth power.
        gae_lambda: The parameter λ of PPO's generalised advantage estimation.
        noise: The initial standard deviation of the actions, for "ppo" and "bias-ppo".
        width: The number of units in each of the two hidden layers.
        imitation: The number of gradient steps spent imitating max-weight before PPO starts. With 0, "ppo" starts from
            MGMW. Only for "ppo" and "maskable-ppo".
        averaging: The saved agent is a running average of the weights. This is the share of the old average that is
            kept at each update.
        checkpoints: How many times to validate and save the agent during training.
        pick: The picker of "evolution" and "bias-ppo": "exact" or "local". By default it is the exact one, or where
            that is too slow the local one, with a warning.
        effort: For the local picker: its work in a slot, as a multiple of the greedy picker's.
        hold_out: With recorded arrivals or channels, train on their first third and validate on the second, which
            leaves the last for `compare`.

    Examples:
        >>> Settings(algo="evolution", seed=1).action
        'bias'
    """

    algo: str = RECOMMENDED_ALGORITHM
    steps: int | None = None
    seed: int = 0
    copies: int = 128
    group: int = 4
    rollout: int = 64
    batch_size: int = 2048
    epochs: int = 3
    learning_rate: float = 1e-3
    gamma: float = 0.99
    gae_lambda: float = 0.97
    noise: float = 0.37
    width: int = 64
    imitation: int = 1500
    averaging: float = 0.9
    checkpoints: int = 10
    pick: str | None = None
    effort: float | None = None
    hold_out: bool = True

    def __post_init__(self) -> None:
        one_of("algorithm", self.algo, ALGORITHMS)
        for name, value in vars(self).items():
            if name in ("learning_rate", "noise"):
                object.__setattr__(self, name, number(name, value, positive=True))
            elif name in ("gamma", "gae_lambda", "averaging"):
                object.__setattr__(self, name, number(name, value, at_most=1))
            elif name == "hold_out":
                object.__setattr__(self, name, flag(name, value))
            elif name not in ("algo", "pick", "effort") and (name, value) != ("steps", None):
                least = {"seed": 0, "imitation": 0, "batch_size": 2}.get(name, 1)
                object.__setattr__(self, name, whole(name, value, at_least=least))
        if pick := checked_pick(self.pick, self.effort):
            one_of("picker for training:", pick, ("exact", "local"))
            if self.action != "bias":
                raise InputError(
                    f"pick and effort apply to evolution and bias-ppo, not to {self.algo}. Leave them out."
                )
        if self.effort is not None:
            object.__setattr__(self, "effort", float(self.effort))
        number("seed", self.seed, at_most=2**31)
        if self.algo == "evolution":
            for field in dataclasses.fields(self):
                if field.name not in _EVOLUTION_SETTINGS and getattr(self, field.name) != field.default:
                    raise InputError(
                        f'The setting {field.name} does not apply to evolution. Leave it out, or give algo="ppo".'
                    )
        if self.copies % self.group:
            raise InputError(f"copies ({self.copies}) must be a multiple of group ({self.group}).")

    @property
    def action(self) -> str:
        """The environment's action mode for this method: "priority", "allocation" or "bias"."""
        return {"ppo": "priority", "bias-ppo": "bias", "evolution": "bias"}.get(self.algo, "allocation")

    @property
    def picking(self) -> PickerSettings:
        """The keyword arguments `pick` and `effort` in the bias mode, and an empty dict in the other modes."""
        return {"pick": self.pick, "effort": self.effort} if self.action == "bias" else {}


def default_settings(algo: object) -> Settings:
    """Return the settings that a new run of `algo` starts from. None stands for the default one."""
    return with_changes(Settings(), {"algo": algo} | (_BIAS_PPO_DEFAULTS if algo == "bias-ppo" else {}))


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return a checked copy of `settings` with these fields replaced. A value of None changes nothing."""
    for name in changes:
        one_of("training setting", name, vars(settings))
    return dataclasses.replace(settings, **{name: value for name, value in changes.items() if value is not None})
