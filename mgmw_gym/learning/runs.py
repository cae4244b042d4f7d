"""Reading and writing run folders. Nothing in one is pickled, and each file is replaced whole or not at all.

run.json        the format's version, the settings, and the libraries' versions
scenario.toml   what the agent was trained on
checkpoint.npz  the agent so far, the learning curve, and what training needs to resume
curve.png       the learning curve
"""

import contextlib
import importlib.metadata
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mgmw_gym._migrations import RUN_FORMAT, upgraded_checkpoint, upgraded_settings
from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.files import PathLike, check_format, decode, errors_prefixed_with, locked, read_text, replacing
from mgmw_gym._support.records import fields
from mgmw_gym._support.versions import __version__
from mgmw_gym.io.loading import Source, read_unscaled
from mgmw_gym.io.scenario_file import parse_scenario, save_scenario, to_document
from mgmw_gym.learning.settings import Settings, with_changes
from mgmw_gym.model import Scenario
from mgmw_gym.pickers import choose_picker
from mgmw_gym.schedulers import BiasedMaxWeight, NeuralPolicy
from mgmw_gym.schedulers.base import Origin

KEPT, TRAINED = "kept", "trained"  # the array that holds `TrainingRun.kept`, and that name for the trained weights
MANIFEST, SCENARIO, CHECKPOINT, CURVE = "run.json", "scenario.toml", "checkpoint.npz", "curve.png"
TENSORBOARD = "tensorboard"
_STARTING_MARKER = ".starting"  # this file exists only while a new run's first files are being written

# The columns of the learning curve, which `TrainingRun` describes.
STEPS_COLUMN, SECONDS_COLUMN, COST_COLUMN, GREW_COLUMN = range(4)
_CURVE_COLUMNS = 4

Agent: TypeAlias = NeuralPolicy | BiasedMaxWeight
# The weights and biases of each layer. A `BiasedMaxWeight` is stored as one layer: its flat weights, and no biases.
Layers: TypeAlias = list[tuple[np.ndarray, np.ndarray]]

_PICKLED_MODEL_MESSAGE = """{path} is a model saved by Stable-Baselines3. Opening it unpickles it, \
which can run any code, so we do not. If you trust it, put these three lines in mine.py, with its algorithm and its \
environment's settings:

from stable_baselines3 import PPO
from mgmw_gym.learning import SB3VecEnv, as_scheduler
def agent(scenario): return as_scheduler(PPO.load({path!r}), SB3VecEnv(scenario, 1, action="priority"))

Then give --scheduler mine:agent in place of --agent."""
_MAX_CHECKPOINT_BYTES = 2**31  # a checkpoint that unpacks to more is refused, as it could fill the memory


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """The contents of a run folder, as `load_run` returns them.

    Attributes:
        settings: The settings that the run was trained with.
        scenario: The scenario that it was trained on.
        versions: The version of this package and of each library that training used, by name.
        agent: The trained agent, as a scheduler.
        curve: The learning curve, of shape (checkpoints, 4). Its columns are the steps done, the seconds spent, the
            mean backlog in validation (in packets), and 1 if the queues kept growing in a validation run, or else 0.
            With buffers or deadlines, the share of packets dropped takes the place of the backlog.
        baselines: The same backlog or share for each baseline scheduler, by name, on the same seed. It is NaN for one
            whose queues kept growing.
        arrays: All arrays in the checkpoint file, by name, including those that training needs to resume.
    """

    settings: Settings
    scenario: Scenario
    versions: Mapping[str, str]
    agent: Agent
    curve: Floats
    baselines: Mapping[str, float]
    arrays: Mapping[str, np.ndarray] = field(repr=False)

    @property
    def kept(self) -> str | None:
        """What "evolution" kept in the end: "trained", or the name of a scheduler that training did not clearly beat.

        It is None for other methods, and for a run that has not made that choice.
        """
        return str(self.arrays[KEPT]) if KEPT in self.arrays else None

    @property
    def stands_for(self) -> str | None:
        """What the agent really is if training found nothing: a scheduler's name, or "untrained". Otherwise None."""
        if self.kept not in (None, TRAINED):
            return self.kept
        return None if self.best_checkpoint else "untrained"

    @property
    def best_checkpoint(self) -> int:
        """The row of `curve` that `agent` comes from. Row 0 is the untrained agent."""
        if self.settings.algo == "evolution":
            return max(len(self.curve) - 1, 0) if self.kept in (None, TRAINED) else 0
        ranks = [(row[GREW_COLUMN], row[COST_COLUMN]) for row in self.curve]
        return min(range(len(ranks)), key=lambda index: ranks[index], default=0)


def load_run(folder: PathLike) -> TrainingRun:
    """Read everything in a run folder. Nothing is unpickled.

    Args:
        folder: The `out` of `train`, or the `--out` of `mgmw train`.

    Returns:
        The run's settings, scenario, agent and learning curve.

    Raises:
        InputError: This is not a run folder, or one of its files is damaged or in a newer format.
    """
    folder = Path(folder)
    for path in (folder, Path(f"{folder}.zip")):
        if path.suffix == ".zip" and not folder.is_dir() and path.is_file():
            raise InputError(_PICKLED_MODEL_MESSAGE.format(path=str(path)))
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {MANIFEST}. Name the --out of mgmw train.")
    with errors_prefixed_with(folder / MANIFEST):
        text = read_text(folder / MANIFEST)
        try:
            manifest = json.loads(text)
        except ValueError as error:
            raise InputError(f"Not valid JSON: {error}.") from None
        check_format(manifest.get("format") if isinstance(manifest, dict) else None, RUN_FORMAT, "run folder")
        fields("the top level", manifest, {"format": int, "settings": dict, "versions": dict})
        settings = with_changes(Settings(), upgraded_settings(manifest["settings"]))
    with errors_prefixed_with(folder / SCENARIO):
        if not (folder / SCENARIO).is_file():
            raise InputError("There is no such file.")
        # With a long recording, it can be over the limit on the size of a user's files.
        scenario = parse_scenario(decode((folder / SCENARIO).read_bytes()), "scenario")[0]
    with errors_prefixed_with(folder / CHECKPOINT):
        try:
            with (folder / CHECKPOINT).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                if sum(entry.file_size for entry in archive.zip.infolist()) > _MAX_CHECKPOINT_BYTES:
                    raise ValueError("it unpacks to over 2 GiB")
                arrays = upgraded_checkpoint(dict(archive))
            layers, curve = unpack_layers(arrays, "agent"), arrays["curve"].reshape(-1, _CURVE_COLUMNS)
        except (OSError, ValueError, KeyError, EOFError, TypeError, MemoryError, zipfile.BadZipFile) as error:
            raise InputError(f"The checkpoint is missing or damaged ({error}).") from None
        agent = make_agent(scenario, layers, settings)
    baselines = {
        name.removeprefix("baseline."): float(value) for name, value in arrays.items() if name.startswith("baseline.")
    }
    run = TrainingRun(settings, scenario, manifest["versions"], agent, curve, baselines, arrays)
    agent.origin = Origin(scenario, settings.hold_out, run.stands_for)
    return run


def load_agent(
    folder: PathLike, network: Source | None = None, *, pick: str | None = None, effort: float | None = None
) -> Agent:
    """Load the agent of a run folder, as a scheduler. This does not need torch.

    Args:
        folder: The `out` of `train`, or the `--out` of `mgmw train`.
        network: A network or scenario to run the agent on; by default the one that it was trained on. An agent from
            "evolution" or "bias-ppo" runs on any network, though one that chooses routes needs a scenario with dynamic
            routing. For other agents, only the edges' names may differ.
        pick: For an agent from "evolution" or "bias-ppo", the picker to use. By default it keeps the one that it was
            trained with, except that on another network the local picker replaces the exact one where that is too slow,
            with a warning.
        effort: For the local picker: its work in a slot, as a multiple of the greedy picker's.

    Returns:
        A `BiasedMaxWeight` for "evolution" and "bias-ppo", and otherwise a `NeuralPolicy`.

    Raises:
        InputError: The folder cannot be read, or the agent does not fit the network.
    """
    run = load_run(folder)
    keeps_picker = pick is None and effort is None
    settings = run.settings if keeps_picker else replace(run.settings, pick=pick, effort=effort)
    target = run.scenario if network is None else read_unscaled(network)[0]
    if keeps_picker and settings.pick == "exact" and target.network != run.scenario.network:
        settings = replace(settings, pick=choose_picker(target.network, "the agent").name)
    if settings.action != "bias" and (difference := run.scenario.network.compiled.difference(target.network.compiled)):
        raise InputError(
            f"The agent in {folder} was trained on {run.scenario.name} ({run.scenario.network}) and does not fit "
            f"{target.network}: their {difference} differ. Train one for this network, or use 'biased-max-weight'."
        )
    agent = make_agent(target, unpack_layers(run.arrays, "agent"), settings)
    agent.origin = run.agent.origin
    return agent


def make_agent(scenario: Scenario, layers: Layers, settings: Settings) -> Agent:
    """Return the scheduler that has these weights, of the class that `settings.algo` trains."""
    if settings.action == "bias":
        return BiasedMaxWeight(scenario, layers[0][0], **settings.picking)
    return NeuralPolicy(scenario.network, layers, settings.action, masked=settings.algo == "maskable-ppo")


def pack_layers(layers: Layers, name: str) -> dict[str, np.ndarray]:
    """Return the layers as checkpoint arrays, with keys such as "agent.0.weights" for the name "agent"."""
    arrays: dict[str, np.ndarray] = {}
    for index, (weights, biases) in enumerate(layers):
        arrays |= {f"{name}.{index}.weights": weights, f"{name}.{index}.biases": biases}
    return arrays


def pack_scores(curve: list[list[float]], baselines: Mapping[str, float]) -> dict[str, np.ndarray]:
    """Return the learning curve and the baselines' scores as checkpoint arrays."""
    scores = {f"baseline.{name}": np.array(value) for name, value in baselines.items()}
    return scores | {"curve": np.array(curve, float).reshape(-1, _CURVE_COLUMNS)}


def unpack_layers(arrays: Mapping[str, np.ndarray], name: str) -> Layers:
    """Return the layers that `pack_layers` stored under this name."""
    count = max(1, sum(key.startswith(f"{name}.") for key in arrays) // 2)
    return [(arrays[f"{name}.{index}.weights"], arrays[f"{name}.{index}.biases"]) for index in range(count)]


@contextlib.contextmanager
def claiming(folder: Path, scenario: Scenario, resume: bool, overwrite: bool) -> Iterator[TrainingRun | None]:
    """Keep other trainings out of the folder during the `with` block, and yield the run to resume, if any.

    It raises an `InputError` if the run may not be saved there. That is before training starts, so no work is lost.
    """
    to_document(scenario)  # raises if the scenario cannot be saved
    if resume:
        load_run(folder)  # raises before anything is written to a folder that holds no run
    names = {path.name for path in folder.iterdir()} - {f".{MANIFEST}.lock"} if folder.is_dir() else None
    if (folder.exists() and names is None) or (names and names.isdisjoint((MANIFEST, _STARTING_MARKER))):
        raise InputError(f"{folder} exists and is not a run folder. Name a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / MANIFEST, f"Another training is writing to {folder}. Name another folder."):
        if (folder / MANIFEST).exists() and not (resume or overwrite):
            raise InputError(
                f"{folder} already holds a run. Add --resume to go on, --overwrite, or name another folder."
            )
        for log in () if resume else (folder / TENSORBOARD).glob("events.out.tfevents.*"):
            log.unlink()  # or TensorBoard would join the replaced run's curve to the new one
        yield load_run(folder) if resume else None


def start_run(folder: Path, scenario: Scenario, settings: Settings, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the first files of a new run, in place of any earlier run.

    The manifest is deleted first and written last, so that a folder with a manifest is always complete.
    """
    (folder / _STARTING_MARKER).touch()
    for name in (MANIFEST, CURVE):
        (folder / name).unlink(missing_ok=True)
    save_scenario(scenario, folder / SCENARIO)
    save_checkpoint(folder, arrays)
    save_manifest(folder, settings)
    (folder / _STARTING_MARKER).unlink()


def save_manifest(folder: Path, settings: Settings) -> None:
    """Write run.json, with the settings and the versions of the libraries in use."""
    libraries = ["gymnasium", "numpy", "numba"]
    if settings.algo != "evolution":
        libraries = ["stable-baselines3", "torch", *libraries]
    versions = {"mgmw-gym": __version__} | {name: importlib.metadata.version(name) for name in libraries}
    manifest = {"format": RUN_FORMAT, "settings": vars(settings), "versions": versions}
    with replacing(folder / MANIFEST) as file:
        file.write(json.dumps(manifest, indent=2).encode())


def save_checkpoint(folder: Path, arrays: Mapping[str, Any]) -> None:
    """Write the arrays to checkpoint.npz, in place of the previous checkpoint."""
    with replacing(folder / CHECKPOINT) as file:
        np.savez(file, **arrays)


def resumed_settings(saved: TrainingRun, scenario: Scenario, changes: Mapping[str, Any]) -> Settings:
    """Return the settings with which to resume a run. A change to anything but `steps` raises an `InputError`."""
    if scenario != saved.scenario:
        raise InputError("That run was trained on another scenario or load. Give the same, or its own scenario.toml.")
    before = saved.settings
    settings = with_changes(before, changes)
    for name, value in vars(settings).items():
        if name != "steps" and value != (old := getattr(before, name)):
            raise InputError(f"That run has {name} {show(old)}, not {show(value)}. Only steps can change on resuming.")
    return settings
