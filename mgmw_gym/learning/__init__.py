"""Train agents, load saved ones, and run your own models as schedulers.

Only training with Stable-Baselines3, and the classes that are meant for it, need torch.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mgmw_gym._support.checks import flag, require
from mgmw_gym._support.files import PathLike
from mgmw_gym.io.loading import Source, load_scenario
from mgmw_gym.learning import runs
from mgmw_gym.learning.runs import TrainingRun, load_agent, load_run
from mgmw_gym.learning.settings import RECOMMENDED_ALGORITHM, Settings, default_settings, with_changes
from mgmw_gym.learning.trainers.evolution import EvolutionTrainer
from mgmw_gym.learning.user_models.as_scheduler import as_scheduler
from mgmw_gym.model import Feature, Scenario, check_features
from mgmw_gym.pickers import choose_picker

if TYPE_CHECKING:
    from mgmw_gym.learning.adapter import SB3VecEnv
    from mgmw_gym.learning.edge_policy import EdgePolicy
    from mgmw_gym.learning.graph_policy import GraphPolicy
    from mgmw_gym.learning.pairing import PairedAdvantages

__all__ = [
    "EdgePolicy",
    "GraphPolicy",
    "PairedAdvantages",
    "SB3VecEnv",
    "Settings",
    "TrainingRun",
    "as_scheduler",
    "load_agent",
    "load_run",
    "train",
]

# The classes that need torch, and their modules. Each is imported when it is first used.
_TORCH_MODULES = {
    "EdgePolicy": "edge_policy",
    "GraphPolicy": "graph_policy",
    "PairedAdvantages": "pairing",
    "SB3VecEnv": "adapter",
}


def train(
    scenario: Source,
    out: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> runs.Agent:
    """Train an agent, save its checkpoints in the folder `out`, and return it.

    By default it trains by evolution strategies, as the command `mgmw train` does.

    Args:
        scenario: The scenario to train on, or anything else that `load_scenario` accepts.
        out: The run folder. It must be new or empty, unless `resume` or `overwrite` is set.
        resume: Continue from the last checkpoint in `out`, with that run's settings. Only `steps` may change.
        overwrite: Replace the run in `out`.
        tensorboard: Also write a TensorBoard log to `out`/tensorboard.
        progress: A function that is called during training with the number of steps done and their total.
        **settings: Any field of `Settings`, such as `algo`, `steps`, `seed` and `pick`. None counts as not given.

    Returns:
        The agent, as a scheduler. It is a `BiasedMaxWeight` for "evolution" and "bias-ppo", and otherwise a
        `NeuralPolicy`. It comes from the checkpoint that did best in validation. With "evolution" it comes from the
        last one, if that clearly beats `biased-max-weight` and `tuned-max-weight` on fresh arrivals. If not, it has the
        weights of the better of those two, and a warning and every table say so.

    Raises:
        InputError: A setting is invalid or differs from that of the resumed run, or `out` cannot be used.
    """
    if settings.get("algo") == "best":
        settings["algo"] = RECOMMENDED_ALGORITHM
    scenario, folder = load_scenario(scenario), Path(out)
    if flag("tensorboard", tensorboard):
        require("tensorboard", "tensorboard")
    chosen = None if flag("resume", resume) else _new_settings(scenario, settings)
    with runs.claiming(folder, scenario, resume, flag("overwrite", overwrite)) as saved:
        chosen = runs.resumed_settings(saved, scenario, settings) if saved else chosen
        assert chosen
        if chosen.algo == "evolution":
            EvolutionTrainer(scenario, folder, chosen, saved, tensorboard).run(progress)
        else:
            require("stable_baselines3", "train")
            from mgmw_gym.learning.trainers.reinforcement import ReinforcementTrainer

            ReinforcementTrainer(scenario, folder, chosen, saved, tensorboard).run(progress)
        return load_agent(folder, scenario)


def _new_settings(scenario: Scenario, given: dict[str, Any]) -> Settings:
    """Return the checked settings of a new run, with its picker named."""
    chosen = with_changes(default_settings(given.get("algo")), given)
    if chosen.algo != "evolution":
        require("stable_baselines3", "train")
    if chosen.action == "allocation":
        check_features(scenario.network, f"Training with {chosen.algo}", [Feature.CONFLICTS])
    if chosen.action != "bias":
        return chosen
    picker = choose_picker(scenario.network, "the agent", pick=chosen.pick, effort=chosen.effort)
    return with_changes(chosen, {"pick": picker.name, "effort": getattr(picker, "effort", None)})


def __getattr__(name: str) -> Any:
    if name in _TORCH_MODULES:
        require("stable_baselines3", "train")
        return getattr(require(f"{__name__}.{_TORCH_MODULES[name]}", "train"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
