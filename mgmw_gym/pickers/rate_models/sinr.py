"""The physical rate model: each edge's rate follows from its signal ÷ (noise + interference)."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.wording import figure
from mgmw_gym.model import SinrNetwork
from mgmw_gym.model.sinr import rates as kernels
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.tables import Workspace
from mgmw_gym.pickers.choice import PickerChoice, PickerSettings
from mgmw_gym.pickers.rate_models.base import RateModel
from mgmw_gym.pickers.sinr import choice


class SinrModel(RateModel):
    """Its compiled code is in `network.sinr.rates` and `pickers.sinr`."""

    network: SinrNetwork

    def rates_of(self, links: Iterable[int], work: Workspace) -> Floats:
        sending = np.isin(np.arange(len(self.network.edges)), list(links)).astype(float)
        if (edge := kernels.call_send_weighted(*self._arguments(work), sending)) >= 0:
            raise InputError(f"These edges cannot send together: {self.network.why_blocked(work, edge)}.")
        return work.rates.copy()

    def channel_call(self, work: Workspace, state: Any) -> Call:
        return Call(kernels.set_snr, *self._arguments(work), state)

    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.admit, *self._arguments(work), rates)

    def why_infeasible(self, work: Workspace, rates: Floats) -> str | None:
        radio, _, air = self._arguments(work)
        if (edge := kernels.call_admit(radio, work, air, rates)) < 0:
            return None
        name = show(self.network.edges[edge])
        if not 0 <= rates[edge] < np.inf:
            return f"edge {name} has rate {rates[edge]}, and a rate must be finite and not negative"
        if not air.is_sending[edge]:
            return self.network.why_blocked(work, edge)
        is_partner = (radio.senders == radio.senders[edge]) | (radio.receivers == radio.receivers[edge])
        if len(group := np.flatnonzero(is_partner & air.is_sending)) > 1:
            names = show(tuple(self.network.edges[it] for it in group))
            return f"edges {names} send together at {show(rates[group])}, more than their multiuser link carries"
        decibels = 10 * np.log10(max(air.signals[edge], 1e-300) / (1 + air.heard[edge]))
        most = self.rates_of(np.flatnonzero(rates), work)[edge]
        return (
            f"edge {name} has rate {figure(rates[edge], 6)}, but its SINR of {decibels:.1f} dB gives "
            f"{figure(most, 6)}. network.rates(sending) gives the rates of a set of edges"
        )

    def fading_call(self, work: Workspace, rates: Any) -> Call:
        return Call(_send_same_edges, *self._arguments(work), self.network.compiled.tables.capacities, rates)

    def under_fading(self, work: Workspace, rates: Floats) -> Floats:
        self.fading_call(work, rates)()
        return work.rates

    @property
    def is_exact_affordable(self) -> bool:
        return len(self.network.edges) <= choice.AFFORDABLE_EDGES

    def choose_picker(self, user: str, **settings: Unpack[PickerSettings]) -> PickerChoice:
        return choice.choose_picker(self.network, user, **settings)

    def _arguments(self, work: Workspace) -> tuple[Radio, Workspace, RadioWork]:
        assert work.radio is not None
        return self.network.compiled.radio, work, work.radio


def _send_same_edges(radio: Radio, work: Workspace, air: RadioWork, capacities: Floats, rates: Floats) -> None:
    """Let the edges with a rate send, at what this slot gives them. A MAC or BC favours those that asked for most."""
    for edge in range(len(rates)):
        work.edge_values[edge] = rates[edge] / (capacities[edge] * capacities[edge])
    kernels.send_weighted(radio, work, air, work.edge_values)
