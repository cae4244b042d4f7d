"""The least pooling values over the candidate subsets examined so far."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgmw_gym.network import Network
from mgmw_gym.network.slot_rates import tables_at
from mgmw_gym.schedulers import MGMW
from mgmw_gym.support.checks import Floats
from mgmw_gym.theory.candidates import Candidate, tied_at
from mgmw_gym.theory.lp import Solver
from mgmw_gym.theory.search import Group
from mgmw_gym.theory.subsets import Certificates, Flags, Patch, Pooling, pool
from mgmw_gym.theory.witness import Mix, Witness, is_answered, quick_prices

_BETTER = 1e-9


class Factors:
    kinds: tuple[str, ...] = ("quick", "lower", "upper")

    def __init__(self, network: Network) -> None:
        self.network, self.solver, self.examined = network, Solver(), 0
        self.witnesses = {kind: _one_edge(network, kind) for kind in Factors.kinds}
        self._certificates = {"lower": Certificates(len(network.links)), "upper": Certificates(len(network.edges))}
        self._scheduler = MGMW(network)

    def examine_all(self, groups: Iterable[Group], deadline: float) -> bool:
        """Whether all were examined in time."""
        for edges, candidates in groups:
            patch = None
            for candidate in candidates:
                if time.monotonic() > deadline:
                    return False
                self.examine(patch := patch or Patch(self.network.compiled.tables, edges), candidate)
        return True

    def examine(self, patch: Patch, candidate: Candidate) -> None:
        self.examined += 1
        subset = [patch.place[link] for link in candidate.links]
        picks = patch.possible_picks(subset)
        if "quick" in self.kinds:
            self._try_quick(patch, candidate, subset, picks)
        if found := self._solve("lower", patch, list(candidate.links), patch.vectors[subset].T, picks):
            self.witnesses["lower"] = self._witness("lower", patch, candidate, found)
        self._try_upper(patch, candidate, picks)

    def _level(self, kind: str) -> float:
        return self.witnesses[kind].value - _BETTER

    def _solve(self, kind: str, patch: Patch, columns: Sequence[int], payoffs: Floats, picks: Flags) -> Pooling | None:
        """The LP's solution if it is the least so far. `payoffs` turns an allocation into the LP's `columns`."""
        known = self._certificates[kind]
        if known.reach(columns, patch.allocations @ payoffs, picks, self._level(kind)):
            return None
        found = pool(self.solver, patch.allocations, patch.allocations[picks], payoffs)
        known.add(columns, found.prices)
        return found if found.value < self._level(kind) else None

    def _try_quick(self, patch: Patch, candidate: Candidate, subset: Sequence[int], picks: Flags) -> None:
        prices = quick_prices(patch.vectors[subset])
        totals = patch.allocations @ prices
        best, worst = totals.argmax(), np.where(picks, totals, np.inf).argmin()
        if (value := totals[worst] / totals[best]) < self._level("quick"):
            mu, nu = ((np.ones(1), patch.allocations[[row]]) for row in (best, worst))
            self.witnesses["quick"] = self._witness("quick", patch, candidate, Pooling(value, mu, nu, prices))

    def _try_upper(self, patch: Patch, candidate: Candidate, possible: Flags) -> None:
        if self._certificates["upper"].reach(patch.edges, patch.allocations, possible, self._level("upper")):
            return
        tying = np.array([candidate.tying[edge] for edge in patch.edges])
        for offset in _offsets(patch, tying):
            picks = patch.sure_picks(possible, tying, offset)
            found = self._solve("upper", patch, patch.edges, np.eye(len(tying)), picks) if picks.any() else None
            if found and (start := self._start(patch, tying, offset, found.nu[1])):
                self.witnesses["upper"] = replace(self._witness("upper", patch, candidate, found), start=start)

    def _start(self, patch: Patch, tying: Floats, offset: Floats, picks: Floats) -> dict[Any, float] | None:
        """A multiple of the tying vector, plus the offset, at which the real scheduler does what `sure_picks` says."""
        step, shift, *served = spread = np.zeros((2 + len(picks), len(self.network.edges)))
        spread[:, patch.edges] = [tying / (tying / patch.capacities).max(), offset, *picks]
        for multiple in (1e2, 1e3, 1e4, 1e5, 1e6, 1e7):
            start = multiple * step + shift
            if start.min() >= 0 and all(is_answered(self._scheduler, start, step, it, patch.edges) for it in served):
                return {self.network.edges[edge]: float(start[edge]) for edge in patch.edges}
        return None

    def _witness(self, kind: Any, patch: Patch, candidate: Candidate, found: Pooling) -> Witness:
        names = [self.network.edges[edge] for edge in patch.edges]
        tying = np.array([candidate.tying[edge] for edge in patch.edges])

        def mix(shares: Floats, rows: Floats) -> Mix:
            return tuple(
                (float(share), {name: rate for name, rate in zip(names, row.tolist(), strict=True) if rate})
                for share, row in zip(shares, rows, strict=True)
            )

        return Witness(
            kind=kind,
            value=min(float(f"{found.value:.12g}"), 1.0),
            subset=tuple(self.network.links[link] for link in sorted(candidate.links)),
            tying=dict(zip(names, (tying / (tying / patch.capacities).max()).tolist(), strict=True)),
            mu_mix=mix(*found.mu),
            nu_mix=mix(*found.nu),
        )


def _one_edge(network: Network, kind: Any) -> Witness:
    """The witness of the value 1: a queue on the first edge alone."""
    queues = network.compiled.vector("queues", {network.edges[0]: network.capacities[0]})
    candidate = tied_at(tables_at(network.compiled.tables, queues), queues)
    tying = {network.edges[edge]: queue for edge, queue in candidate.tying.items()}
    mix = ((1.0, {network.edges[0]: float(queues[0])}),)
    subset = tuple(network.links[link] for link in candidate.links)
    return Witness(kind, 1.0, subset, tying, mix, mix, tying if kind == "upper" else None)


def _offsets(patch: Patch, tying: Floats) -> Iterator[Floats]:
    """Shifts of the queues to try. None is needed unless tied links share an edge; then Appendix B uses one too.

    Where a single edge k ties with a multiuser link that holds it, arrivals decide between them. The shift moves k's
    partners so that the choice flips halfway between the arrivals of the one and of the other.
    """
    yield np.zeros(len(tying))
    weights, count = patch.vectors @ tying, len(tying)
    pairs = [
        (edge, link)
        for edge, link in itertools.product(range(count), range(count, len(weights)))
        if patch.vectors[link, edge] and abs(weights[link] - weights[edge]) < 1e-9
    ]
    if pairs:
        singles, links = (patch.vectors[list(side)] for side in zip(*pairs, strict=True))
        gaps = links - singles
        # Each link's lead over its edge becomes -gap·(link + edge)/2; the heaviest single edges stay level.
        level = patch.vectors[:count][weights[:count] > 1 - 1e-9]
        targets = np.concatenate([-(gaps * (links + singles)).sum(axis=1) / 2, np.zeros(len(level))])
        yield np.linalg.lstsq(np.vstack([gaps, level]), targets)[0]
