"""The rate model of an SINR network with power control. Its compiled code is in `powers`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.wording import figure
from mgmw_gym.model.rate_regions import TOLERANCE
from mgmw_gym.model.sinr import powers as kernels
from mgmw_gym.model.sinr.rate_model import SinrModel
from mgmw_gym.model.tables import Workspace


class PowerModel(SinrModel):
    """Rates are feasible if some powers from 0 to each sender's greatest give them.

    Whatever writes `work.rates` also leaves the powers in `work.radio`. Where only rates are given, they are the least.
    """

    name = "powers"

    def feasibility_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.admit, *self._arguments(work), rates)

    def first_fault(self, work: Workspace, rates: Floats) -> int:
        return kernels.admit(*self._arguments(work), rates)

    def fading_call(self, work: Workspace, rates: Any) -> Call:
        return Call(kernels.send_as_usual, *self._arguments(work), self.workspace(), rates)

    def rows_for(self, rows: Floats, rates: Floats, capacities: Floats | None) -> NDArray[np.intp]:
        """The listed allocations are at full power, so few rates have one."""
        return np.flatnonzero(np.isclose(rows, rates, rtol=TOLERANCE, atol=0).all(axis=1) | ~rates.any())

    def sent_at(self, rates: Floats, snr: Any) -> Workspace:
        if fault := self.why_infeasible(work := self.workspace(snr), rates):
            raise InputError(f"These rates are infeasible: {fault}.")
        return work

    def _explain_fault(self, work: Workspace, rates: Floats, edge: int) -> str:
        if not self._arguments(work)[2].is_sending[edge]:
            return self._why_blocked(work, edge)
        start = f"edge {show(self.edges[edge])} has rate {figure(rates[edge], 6)}"
        if rates[edge] > work.capacities[edge] * (1 + TOLERANCE):
            return f"{start}, and alone at its greatest power it gets {figure(work.capacities[edge], 6)}"
        return f"{start}, and no powers up to the greatest give that together with the other edges' rates"
