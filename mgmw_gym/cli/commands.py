"""One function for each command. It takes the parsed arguments, calls the library, and returns a report.

`main` finds each function by its name, which is `run_` and the name of the command.
"""

import collections
import contextlib
import itertools
import math
import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from mgmw_gym import benchmark, evaluation, learning, theory
from mgmw_gym._support.checks import InputError, number, one_of, warn, whole
from mgmw_gym._support.figures import check_picture
from mgmw_gym._support.files import PathLike
from mgmw_gym._support.wording import shown_label
from mgmw_gym.benchmark.report import check_benchmark_table
from mgmw_gym.cli import reports
from mgmw_gym.cli.printing import Report, interim_lines, progress_bar
from mgmw_gym.drawing import draw_network, draw_routes
from mgmw_gym.drawing.routes import check_drawable
from mgmw_gym.evaluation.holding_out import recordings
from mgmw_gym.evaluation.lineup import resolve
from mgmw_gym.evaluation.reporting.tables import check_table
from mgmw_gym.evaluation.running.executors import open_all_cores
from mgmw_gym.evaluation.tuning import ClosedFormRule
from mgmw_gym.io.loading import OPTIONS, load_scenario, read_unscaled, scenario_names
from mgmw_gym.io.scenario_file import check_scenario_target, read_scenario, save_scenario, to_document
from mgmw_gym.model import Feature, Scenario
from mgmw_gym.pickers import is_exact_affordable
from mgmw_gym.schedulers import LocalSearch, MaxWeight, Shield, make_scheduler
from mgmw_gym.schedulers.registry import BIASED, TUNED, baselines, efficiency_baselines
from mgmw_gym.simulation import simulate
from mgmw_gym.theory.pooling.local_pooling import network_for_pooling
from mgmw_gym.theory.stability_region.load import routing_gain, warn_if_overloaded

# `describe` solves for the load only on networks within these limits.
_MAX_EDGES = 10_000
_MAX_LINKS = 100_000
_MAX_LINKS_WITH_FADING = 2_000
_SECONDS_TO_DESCRIBE = 3.0  # its time for that, where the exact picker is quick enough
_SECONDS_FOR_GAIN = 10.0  # its time for each of the two loads that show what free routes gain
_MOST_ROUTE_SLOTS = 20_000  # in a run for --plot-routes


def run_list(arguments: Namespace) -> Report:
    return reports.catalog([read_unscaled(name)[0] for name in scenario_names()])


def run_describe(arguments: Namespace) -> Report:
    scenario, load = read_unscaled(arguments.scenario, **_scenario_options(arguments))
    load = load if arguments.load is None else number("load", arguments.load, positive=True)
    if arguments.load is not None and load is not None:
        warn_if_overloaded(scenario, load)
    if arguments.plot:
        check_picture(arguments.plot)
    if arguments.save:
        _check_new_scenario(arguments.save)
        save_scenario(scenario if load is None else theory.at_load(scenario, load), arguments.save)
    if arguments.plot:
        draw_network(scenario.network, arguments.plot)
    load, least_load, is_exact = _described_load(scenario, load)
    gain = None
    if scenario.flows and is_exact is not None and scenario.traffic.rates.any():
        with contextlib.suppress(InputError):  # the fading may leave no load for the fixed routes
            gain = routing_gain(scenario, _SECONDS_FOR_GAIN)
    return reports.description(scenario, load, least_load, is_exact, gain)


def _described_load(scenario: Scenario, target: float | None) -> tuple[float | None, float | None, bool | None]:
    """The load, the lower end of its bracket if it is one, and whether the exact picker is quick enough.

    On a very large network none of them is worked out.
    """
    network, target = scenario.network, target if scenario.traffic.rates.any() else None
    most_links = _MAX_LINKS_WITH_FADING if scenario.fading else _MAX_LINKS
    if len(network.edges) > _MAX_EDGES or len(network.links) > most_links:
        return target, None, None
    is_exact = is_exact_affordable(network)
    is_quick = is_exact and scenario.fading is None
    if is_quick and target is not None and Feature.CONFLICTS in network.features:
        return target, None, True
    found = theory.time_sharing(scenario, seconds=_SECONDS_TO_DESCRIBE) if is_quick else theory.time_sharing(scenario)
    return target or found.load, found.least_load(target or found.load), is_exact


def run_compare(arguments: Namespace) -> Report:
    tables = [check_table(path) for path in arguments.table]
    _check_different(arguments.out, arguments.plot, arguments.plot_routes, arguments.plot_energy, *tables)
    if arguments.plot_energy:
        check_picture(arguments.plot_energy)
    with _sweep_settings(arguments, "comparing", baselines) as settings:
        if arguments.plot_routes:
            _check_routes_picture(arguments, settings["scenario"])
        summaries = evaluation.compare(
            loads=arguments.load,
            delays=arguments.delays,
            baseline=arguments.baseline,
            seconds=arguments.seconds,
            seed=arguments.seed,
            hold_out=arguments.hold_out is None,
            **settings,
        )
    for path in tables:
        evaluation.write_table(summaries, path)
    if arguments.plot:
        evaluation.plot_comparison(summaries, arguments.plot)
    if arguments.plot_energy:
        evaluation.plot_energy(summaries, arguments.plot_energy)
    if arguments.plot_routes:
        _plot_routes(arguments, settings["scenario"][0], settings["schedulers"], summaries)
    return reports.comparison(summaries)


def _check_different(*outputs: PathLike | None) -> None:
    for path, count in collections.Counter(Path(it).resolve() for it in outputs if it).items():
        if count > 1:
            raise InputError(f"One output would replace another in {path.name}. Give them different files.")


def _check_routes_picture(arguments: Namespace, scenarios: Sequence[Scenario]) -> None:
    check_picture(arguments.plot_routes)
    if len(scenarios) > 1 or len(arguments.load or ()) > 1:
        raise InputError("--plot-routes draws one scenario at one load. Give one of each.")
    check_drawable(scenarios[0])


def _plot_routes(
    arguments: Namespace, scenario: Scenario, schedulers: Callable[[Scenario], Any], rows: Sequence[evaluation.Summary]
) -> None:
    """Run each scheduler of a comparison once more, on the first seed, and draw where its packets went."""
    scenario = theory.at_load(scenario, arguments.load[0]) if arguments.load else scenario
    named, results = schedulers(scenario), {}
    for row in rows:
        given = (not row.is_untrained and row.member) or named.get(row.scheduler, row.scheduler)
        scheduler = make_scheduler(given, scenario) if isinstance(given, str) else given
        results[row.label] = simulate(scenario, scheduler, min(row.slots, _MOST_ROUTE_SLOTS), arguments.seed)
    draw_routes(scenario, results, arguments.plot_routes)


def run_train(arguments: Namespace) -> Report:
    whole("seeds", arguments.seeds)  # before training, not after
    whole("slots", 1 if arguments.slots is None else arguments.slots)
    scenario = load_scenario(arguments.scenario, arguments.load, **_scenario_options(arguments))
    names = ("algo", "steps", "seed", "resume", "overwrite", "tensorboard", "pick", "effort", "hold_out")
    settings = {name: getattr(arguments, name) for name in names}
    with progress_bar("training") as progress:
        agent = learning.train(scenario, arguments.out, progress=progress, **settings)
    run = learning.load_run(arguments.out)
    loads = [arguments.load] if arguments.load and recordings(scenario) else None  # a third has a load of its own
    with _executor(arguments) as executor, progress_bar("comparing") as progress:
        schedulers = {"agent": agent} | {name: name for name in baselines(scenario)}
        summaries = evaluation.compare(
            scenario,
            schedulers,
            loads=loads,
            slots=arguments.slots,
            seeds=arguments.seeds,
            executor=executor,
            progress=progress,
            hold_out=run.settings.hold_out,
        )
    report = reports.comparison(summaries)
    if run.settings.algo != "evolution":  # which gives its own warning
        _warn_if_beaten(run, summaries)
    saved = f"The {shown_label('agent', run.stands_for)} is saved in {arguments.out}."
    return Report(report.document | {"out": arguments.out}, [*report.parts, saved])


def _warn_if_beaten(run: learning.TrainingRun, summaries: Sequence[evaluation.Summary]) -> None:
    """Warn if training did not improve the agent, or if a scheduler that needs no training did better."""
    cost = "dropped_share" if run.scenario.compiled.can_drop else "mean_backlog"
    costs = {row.scheduler: math.inf if getattr(row, cost) is None else getattr(row, cost) for row in summaries}
    if run.best_checkpoint == 0:
        warn("No checkpoint beat the untrained agent, so that one is kept. Try more --steps, or --algo evolution.")
    elif costs[rival := min((BIASED, TUNED), key=costs.__getitem__)] < costs["agent"]:
        warn(f"In these runs {rival}, which needs no training, did better than the agent. Try --algo evolution.")


def run_analyze(arguments: Namespace) -> Report:
    for path, check in ((arguments.plot, check_picture), (arguments.adversary, _check_new_scenario)):
        if path:
            check(path)
    scenario = load_scenario(arguments.scenario, arguments.load, **_scenario_options(arguments))
    network, seconds = network_for_pooling(scenario), number("seconds", arguments.seconds)
    number("epsilon", arguments.epsilon, positive=True, at_most=1)
    if arguments.plot:
        theory.plot_region(network, _plotted_edges(scenario, arguments.edges), scenario.traffic.rates, arguments.plot)
    mgmw = theory.local_pooling(network, seconds * (0.7 if network.multiuser else 1))
    gmm = theory.local_pooling(network.without_multiuser(), seconds * 0.3) if network.multiuser else mgmw
    schedule, without_multiuser = theory.time_sharing(scenario), theory.time_sharing(scenario, multiuser=False)
    report = reports.analysis(scenario, mgmw, gmm, schedule, without_multiuser)
    if arguments.adversary and mgmw.upper < 1:
        save_scenario(theory.adversary(network, arguments.epsilon, witness=mgmw.upper_witness), arguments.adversary)
        report.parts.append(f"The adversary is saved in {arguments.adversary}.")
    elif arguments.adversary:
        why = "of Theorem 2 exists, as σ^U is 1" if mgmw.exact else "was found"
        warn(f"No adversary {why}, so {arguments.adversary} is not written. mgmw efficiency tries other traffic.")
    return report


def run_efficiency(arguments: Namespace) -> Report:
    if arguments.save:
        Path(arguments.save).mkdir(parents=True, exist_ok=True)
    with (
        _sweep_settings(arguments, "measuring", efficiency_baselines) as settings,
        interim_lines(settings.pop("progress")) as callbacks,
    ):
        studies = evaluation.measure_efficiency(seed=arguments.seed, **callbacks, **settings)
    saved = {}
    for study in studies if arguments.save else ():
        for name, found in study.measured.items():
            if found.traffic is not None:
                stem = re.sub(r"\W+", "-", f"{study.scenario} {name}").strip("-")
                saved[study.scenario, name] = str(_save_beside_others(found.traffic, Path(arguments.save), stem))
    if arguments.plot:
        evaluation.plot_efficiency(studies, arguments.plot)
    return reports.efficiency(studies, saved)


def run_benchmark(arguments: Namespace) -> Report:
    tables = [check_benchmark_table(path) for path in arguments.table]
    _check_different(arguments.out, arguments.plot and check_picture(arguments.plot), *tables)
    entries: dict[str, Any] = {label: Path(folder) for label, folder in _agent_folders(arguments).items()}
    entries |= {name: name for name in arguments.scheduler}
    with _executor(arguments) as executor, progress_bar("measuring") as progress:
        found = benchmark.run_benchmark(
            entries, arguments.track, executor=executor, out=arguments.out, progress=progress, resume=arguments.resume
        )
    for path in tables:
        benchmark.write_benchmark(found, path)
    if arguments.plot:
        benchmark.plot_benchmark(found, arguments.plot)
    return reports.benchmark(found)


def _save_beside_others(scenario: Scenario, folder: Path, stem: str) -> Path:
    """Save a scenario under this name, with a number added if a file of that name holds anything else."""
    for count in itertools.count(1):
        if not (path := folder / f"{stem}{f'-{count}' * (count > 1)}.toml").exists():
            save_scenario(scenario, path)
            break
        with contextlib.suppress(InputError):
            if to_document(read_scenario(path)[0]) == to_document(scenario):
                break
    return path


@contextlib.contextmanager
def _sweep_settings(
    arguments: Namespace, label: str, default: Callable[[Scenario], Sequence[str]]
) -> Iterator[dict[str, Any]]:
    """Open the executor and the progress bar, and yield the arguments that `compare` and `measure_efficiency` share."""
    if arguments.plot:
        check_picture(arguments.plot)
    is_own_load = arguments.command == "compare" and arguments.load is None
    read = load_scenario if is_own_load else lambda source, **options: read_unscaled(source, **options)[0]
    with _executor(arguments) as executor, progress_bar(label) as progress:
        yield {
            "scenario": [read(source, **_scenario_options(arguments)) for source in arguments.scenario],
            "schedulers": lambda scenario: _schedulers(arguments, scenario, default(scenario)),
            "executor": executor,
            "progress": progress,
            **{name: getattr(arguments, name) for name in ("slots", "seeds", "out", "resume")},
        }


def _executor(arguments: Namespace) -> contextlib.AbstractContextManager[Executor | None]:
    """Return the executor that the flags ask for, or by default one that uses all cores."""
    jobs, dask = getattr(arguments, "jobs", None), getattr(arguments, "dask", None)
    is_default = jobs is None and dask is None and arguments.may_start_workers
    return open_all_cores() if is_default else evaluation.open_executor(jobs, dask)


def _check_new_scenario(path: str) -> None:
    if check_scenario_target(path).exists():
        raise InputError(f"{path} exists, and may hold your edits. Remove it, or name another file.")


def _plotted_edges(scenario: Scenario, names: Sequence[str] | None) -> Sequence[Any]:
    """Return the two edges on the axes of the region's plot: by default, those of the first multiuser link, if any."""
    network = scenario.network
    by_text = {str(edge).replace(" ", ""): edge for edge in network.edges}
    if names:
        return [by_text[one_of("edge", name.replace(" ", ""), by_text)] for name in names]
    return next(iter(network.multiuser), network.edges)[:2]


def _scenario_options(arguments: Namespace) -> dict[str, Any]:
    """Return the flags that say how to read a scenario, as keyword arguments for `load_scenario`."""
    options = {name: getattr(arguments, name) for name in OPTIONS}
    if arguments.where:
        options["where"] = dict(arguments.where)
        if len(options["where"]) < len(set(arguments.where)):
            raise InputError("--where gives one key two values, and no link has both. Keep one.")
    return options


def _agent_folders(arguments: Namespace) -> dict[str, Any]:
    return {"agent" if len(arguments.agent) == 1 else f"agent {folder}": folder for folder in arguments.agent}


def _schedulers(arguments: Namespace, scenario: Scenario, default: Sequence[str]) -> dict[str, Any]:
    """Return the agents and schedulers that the flags name, by label, with shielded versions if those are asked for."""
    agents = {label: learning.load_agent(folder, scenario) for label, folder in _agent_folders(arguments).items()}
    named = resolve(agents | {name: name for name in arguments.scheduler or default}, scenario)
    if not arguments.shield and arguments.threshold is None:
        return named
    to_shield: dict[str, Any] = {name: each for name, each in named.items() if not _needs_no_shield(each)}
    shielded = {f"{name}+shield": Shield(it, scenario.network, arguments.threshold) for name, it in to_shield.items()}
    return named | shielded


def _needs_no_shield(scheduler: Any) -> bool:
    """Whether --shield skips this scheduler. A string is the name of the tuned rule, which is built later."""
    is_exact_member = isinstance(scheduler, ClosedFormRule) and scheduler.pick == "exact"
    return is_exact_member or isinstance(scheduler, MaxWeight | LocalSearch | Shield | str)
