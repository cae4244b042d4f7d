"""The paper's rate model: links in conflict never send together, and the others do not affect each other."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.compile.calls import Call
from mgmw_gym.model.conflicts.rates import (
    admit,
    explain_fault,
    first_fault,
    follow_capacities,
    rates_under_fading,
    set_capacities,
)
from mgmw_gym.model.tables import Workspace, conflicting_links
from mgmw_gym.pickers import choice
from mgmw_gym.pickers.exact.layout import is_exact_affordable
from mgmw_gym.pickers.rate_models.base import RateModel


class ConflictModel(RateModel):
    """Its compiled code is in `network.feasibility`, `network.slot_rates` and `pickers`."""

    def rates_of(self, links: Iterable[int], work: Workspace) -> Floats:
        tables, links = self.network.compiled.tables, set(links)
        rates = np.zeros(len(self.network.edges))
        for link in sorted(links):
            if others := (conflicting_links(tables, link) & links) - {link}:
                first, second = (show(self.network.links[it]) for it in (link, min(others)))
                raise InputError(f"The links {first} and {second} are in conflict, and cannot send together.")
            members = slice(tables.link_start[link], tables.link_start[link + 1])
            rates[tables.member_edges[members]] = work.member_rates[members]
        return rates

    def channel_call(self, work: Workspace, state: Any) -> Call:
        return Call(set_capacities, self.network.compiled.tables, work, state)

    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        return Call(admit, self.network.compiled.tables, work, rates)

    def why_infeasible(self, work: Workspace, rates: Floats) -> str | None:
        tables = self.network.compiled.tables
        edge = first_fault(tables, work, rates)
        return None if edge < 0 else explain_fault(self.network.edges, tables, work, rates, edge)

    def fading_call(self, work: Workspace, rates: Any) -> Call:
        return Call(follow_capacities, self.network.compiled.tables, work, rates)

    def under_fading(self, work: Workspace, rates: Floats) -> Floats:
        return rates_under_fading(self.network.compiled.tables, work, rates)

    @property
    def is_exact_affordable(self) -> bool:
        return is_exact_affordable(self.network)

    def choose_picker(self, user: str, **settings: Unpack[choice.PickerSettings]) -> choice.PickerChoice:
        return choice.choose_picker(self.network, user, **settings)
