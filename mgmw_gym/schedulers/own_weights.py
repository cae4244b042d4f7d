"""`from_weights`: a scheduler made of a user's weight function and one of the built-in pickers."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Unpack

import numba.extending
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import LARGEST, Floats, InputError, has_labels, one_of, show
from mgmw_gym._support.compile.jit import inline
from mgmw_gym._support.compile.pointers import address_of, call_at
from mgmw_gym._support.compile.random_numbers import GlobalRandomState
from mgmw_gym._support.compile.user_jit import with_current_values
from mgmw_gym._support.labels import in_order
from mgmw_gym.model import Network, Scenario
from mgmw_gym.model.tables import Tables, Workspace, copy
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.base import Rule, Scheduler, Weighted, is_built_in, parameter_names
from mgmw_gym.schedulers.memory import restart
from mgmw_gym.schedulers.shield import Shield
from mgmw_gym.schedulers.weights import weigh_by_rate

_LENGTHS = (1e4, 1e8, 1e12)  # the queues at which a user's weights are compared, in slots of work
_CONCAVE_BELOW = 0.9  # a weight that grows more slowly than the queue to this power counts as concave


def from_weights(
    network: Network,
    weigh: Callable[..., ArrayLike],
    pick: str | None = None,
    *,
    per: str | None = None,
    effort: float | None = None,
    rounds: int | None = None,
) -> Scheduler:
    """Make a scheduler from your own weight function. Its rates are always feasible.

    Args:
        network: The network to schedule.
        weigh: A function from the queues, of shape (edges,), to a weight for each edge, or for each of
            `network.links`. An edge's weight takes the place of its queue: a link weighs the sum of weight × rate over
            its edges. Weights below 0 count as 0. A second parameter named `capacities` gets the slot's capacities,
            and a parameter named `ages` the age of each edge's oldest packet, in slots. A `numba.njit` function
            without `ages` runs in the compiled loop. Each run uses the values that its globals have when the run
            starts.
        pick: "exact" for the greatest total weight, "local" for local search, "greedy" to pick as MGMW does, or
            "distributed" for the greedy pick made in rounds. By default it is "exact", or where that is too slow
            "local", with a warning.
        per: "edge" or "link": what the weights belong to. By default their number decides. Without multiuser links
            there are as many links as edges, and the weights are then taken to be those of the edges.
        effort: For the local picker: its work in a slot, as a multiple of the greedy picker's. It is 4 unless given.
        rounds: For the distributed picker: the most rounds that it may use in a slot. By default, as many as it needs.

    Returns:
        The scheduler, a callable from queues to rates.

    Examples:
        >>> from mgmw_gym import load_scenario
        >>> from_weights(load_scenario("five-edge").network, np.sqrt, "greedy")([20, 5, 2, 12, 1])
        array([4., 0., 0., 8., 0.])
    """
    if not callable(weigh):
        raise InputError(f"weigh must be a function from the queues to weights, not {show(weigh)}.")
    per = per and one_of("per", per, ("edge", "link"))
    return OwnWeights(network, weigh, per, pick=pick, effort=effort, rounds=rounds)


class _StoredWeights(NamedTuple):
    """A weight rule that reads the weights which the user's function has returned for this slot."""

    values: Floats  # (links,)
    size: NDArray[np.int64]  # (1,) how many entries of `values` are in use
    edges: int  # the `size` that means a weight for each edge; -1 if those are not accepted
    links: int  # the `size` that means a weight for each link; -1 if those are not accepted

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        _set_link_weights(self, tables, work, queues)


class _CompiledWeights(NamedTuple):
    """A weight rule that calls the user's numba function from compiled code, and checks what it returns."""

    given: _StoredWeights
    address: int  # of the function's machine code
    capacities: Floats  # this and `queues` are copies, so the function may write to them
    queues: Floats

    def weigh(self, tables: Tables, work: Workspace, queues: Floats) -> None:
        copy(self.queues, queues)
        copy(self.capacities, work.capacities)
        given = self.given
        given.size[0] = count = call_at(self.address, self.queues, self.capacities, given.values)
        if count != given.edges and count != given.links:
            raise InputError("Your compiled weigh must return a weight for each edge, or for each link.")
        is_finite = True
        for index in range(count):
            is_finite &= abs(given.values[index]) <= LARGEST
        if not is_finite:
            raise InputError("Your compiled weigh returned NaN, or a weight beyond 1e100.")
        _set_link_weights(given, tables, work, queues)


@inline
def _set_link_weights(given: _StoredWeights, tables: Tables, work: Workspace, queues: Floats) -> None:
    """Write `work.weights` from the user's weights, which are either for the edges or for the links."""
    is_by_edge = given.size[0] == given.edges
    for edge in range(len(queues)):
        work.edge_values[edge] = max(given.values[edge], 0.0) if is_by_edge else queues[edge]
    weigh_by_rate(tables, work, work.edge_values)
    if not is_by_edge:
        # The queues have chosen the rates in each rate region. A link that got no rates must not be taken.
        for link in range(len(work.weights)):
            work.weights[link] = max(given.values[link], 0.0) * (work.member_rates[tables.link_start[link]] > 0)


class OwnWeights(Weighted):
    """The scheduler that `from_weights` returns."""

    _title = "from_weights"

    def __init__(
        self, network: Network, weigh: Callable[..., ArrayLike], per: str | None, **picking: Unpack[PickerSettings]
    ) -> None:
        self._weigh, self._is_jitted = weigh, numba.extending.is_jitted(weigh)
        super().__init__(network, **picking)
        # The accepted numbers of weights, for edges and for links. -1 stands for a kind that `per` rules out.
        self._counts = len(network.edges) if per != "link" else -1, len(network.links) if per != "edge" else -1
        names = parameter_names(getattr(weigh, "py_func", weigh))[1:]
        self._takes_capacities, self.uses_ages = names[:1] == ["capacities"], "ages" in names
        self._is_jitted &= not self.uses_ages  # the compiled loop passes no ages
        if self._is_jitted:
            address_of(with_current_values(weigh), self._takes_capacities)  # raises numba's errors before any run

    @property
    def definition(self) -> tuple[Any, ...]:
        """What determines its decisions besides the user's function, for the fingerprint of stored results."""
        return str(self.picker), self._counts

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the function with the current values of its globals.

        Otherwise another process would keep using the first copy of a numba function that it received.
        """
        return super().__getstate__() | {"_weigh": with_current_values(self._weigh)}

    @property
    def is_compiled(self) -> bool:
        return self._is_jitted and super().is_compiled

    def reset(self, seed: int | None = None) -> None:
        """Forget earlier direct calls, and call the weight function's own `reset`, if it has one."""
        super().reset()
        restart(self._weigh, seed)

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        """It does if every weight keeps growing with the queues, and some more slowly than they do."""
        if self.pick not in ("exact", "local") or scenario.compiled.routing.is_multihop:
            return False
        try:
            short, middle, long = map(self._weights_at, _LENGTHS)
        except Exception:  # whatever the user's function raises on numbers that it was not written for
            return False
        keeps_growing = (short > 0) & (middle > short) & (long - middle > (middle - short) / 10)
        return bool(keeps_growing.all() and np.any(long < middle * (_LENGTHS[2] / _LENGTHS[1]) ** _CONCAVE_BELOW))

    def _weights_at(self, slots: float) -> Floats:
        """Return the user's weights where every queue holds this many slots of work, and is as old."""
        capacities = self.network.capacities.copy()
        keywords = {"ages": np.full(len(capacities), slots)} if self.uses_ages else {}
        extras = [capacities] if self._takes_capacities else []
        return self._checked(getattr(self._weigh, "py_func", self._weigh)(slots * capacities, *extras, **keywords))

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        given = _StoredWeights(np.zeros(len(self.network.links)), np.zeros(1, np.int64), *self._counts)
        if not self._is_jitted:
            return given
        address = address_of(with_current_values(self._weigh), self._takes_capacities)
        return _CompiledWeights(given, address, *(np.zeros(len(self.network.edges)) for _ in range(2)))

    def _decider(self, plan: Any, work: Workspace, queues: Floats) -> Callable[[], object]:
        decide, given = super()._decider(plan, work, queues), plan.rule
        if not isinstance(given, _StoredWeights):
            return decide
        weigh = with_current_values(self._weigh)

        def run() -> None:
            extras = [work.capacities.copy()] if self._takes_capacities else []
            keywords = {"ages": work.edge_info.ages.copy()} if self.uses_ages else {}
            values = self._checked(weigh(queues.copy(), *extras, **keywords))
            given.values[: len(values)], given.size[0] = values, len(values)
            decide()

        return run

    def _checked(self, answer: Any) -> Floats:
        """Return the function's answer as an array of floats, or raise `InputError` if it is not valid weights."""
        if has_labels(answer):
            kind = "edge" if len(answer) == self._counts[0] else "link"
            answer = in_order("the weights", answer, getattr(self.network, f"{kind}s"), kind)
        try:
            values = np.asarray(answer, np.float64)
            if values.ndim == 1 and len(values) in self._counts and abs(values).max() <= LARGEST:
                return values
        except (TypeError, ValueError):
            pass
        sizes = zip(self._counts, ("edges", "links"), strict=True)
        wanted = " or ".join(f"the {count} {what}" for count, what in sizes if count > 0)
        raise InputError(f"weigh must return a finite number for each of {wanted}, not {show(answer)}.")


def runs_users_code(scheduler: object) -> bool:
    """Whether a user's own function, class or model has a part in this scheduler's choices."""
    if type(scheduler) is Shield:
        return runs_users_code(scheduler.scheduler)
    return not is_built_in(scheduler) or isinstance(scheduler, OwnWeights)


def random_state_for(scheduler: object, seed: int, is_compiled: bool = False) -> AbstractContextManager[None]:
    """Return the context in which to run a scheduler, so that the random numbers of a user's code follow the seed."""
    return GlobalRandomState(seed, only_numba=is_compiled) if runs_users_code(scheduler) else nullcontext()
