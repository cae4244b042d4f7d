"""Power control: from powers to rates, and from rates to the least powers that give them.

Edge i has the SINR γ if p[i] − (γ ÷ a[i, i]) Σ a[i, j] p[j] = γ ÷ a[i, i]. No entry off that system's diagonal is
positive. So it has a positive solution exactly if Gaussian elimination meets only positive pivots, and no other powers
that give these SINRs are lower in any entry (Foschini and Miljanic, 1993).
"""

import inspect
import math
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats
from mgmw_gym._support.compile.jit import inline, kernel, outline
from mgmw_gym.model.rate_regions import TOLERANCE
from mgmw_gym.model.sinr.arrays import Radio, RadioWork
from mgmw_gym.model.sinr.rates import take_positive, write_rates
from mgmw_gym.model.tables import Workspace

MARGIN = 1 + 1e-10  # on a power, against rounding
# Powers aim this share above what is needed, and so are still enough when an action rounds them to float32. With power
# control a mode is reached this much early, so that the aim is its own SINR.
HEADROOM = 4e-7
_MOST_NATS = 300.0  # far beyond any SINR, and far from overflow


@inline
def sinr_for(radio: Radio, rate: float) -> float:
    """Return the least SINR that gives this rate, or `max_sinr` if none does."""
    if not len(radio.thresholds):
        needed = math.expm1(min(rate * math.log(2) / radio.bandwidth, _MOST_NATS)) / radio.per_gap
        return needed if needed < radio.max_sinr * (1 - HEADROOM) else radio.max_sinr / (1 - HEADROOM)
    sinr = radio.thresholds[-1]
    for mode in range(len(radio.thresholds) - 1, -1, -1):
        sinr = radio.thresholds[mode] if radio.mode_rates[mode] * (1 + TOLERANCE) >= rate else sinr
    return min(sinr / (1 - HEADROOM), radio.max_sinr)


@outline
def solve_powers(radio: Radio, air: RadioWork, rates: Floats, slack: float) -> int:
    """Give the set the least powers for `slack` × its rates, and return -1, or else an edge for which none will do."""
    size, rows = np.uint64(air.size[0]), air.system
    for row in range(size):
        edge = air.sending[row]
        rows[row, size] = factor = slack * sinr_for(radio, slack * rates[edge]) / air.signals[edge]
        for column in range(size):
            rows[row, column] = (row == column) - factor * air.cross[air.sending[column], edge]
    for pivot in range(size):
        if not rows[pivot, pivot] > 0:
            return np.int64(air.sending[pivot])  # type: ignore[return-value]
        for row in range(pivot + np.uint64(1), size):
            multiple = rows[row, pivot] / rows[pivot, pivot]
            if multiple:
                for column in range(pivot, size + np.uint64(1)):
                    rows[row, column] -= multiple * rows[pivot, column]
    for last in range(air.size[0] - 1, -1, -1):
        power = rows[last, size] / rows[last, last]
        if not power <= MARGIN:
            return np.int64(air.sending[last])  # type: ignore[return-value]
        air.powers[air.sending[last]] = min(power, 1.0)
        for earlier in range(last):
            rows[earlier, size] -= rows[earlier, last] * power
    return -1


@kernel
def admit(radio: Radio, work: Workspace, air: RadioWork, rates: Floats) -> int:
    """Make `rates` the slot's allocation, at the least powers, and return -1. Or return an edge at fault."""
    fault = take_positive(radio, air, rates)
    if fault >= 0:
        return fault
    for edge in range(len(rates)):
        if rates[edge] > work.capacities[edge] * (1 + TOLERANCE):
            return edge
        work.rates[edge] = min(rates[edge], work.capacities[edge])
    # Where noise hardly matters, a rate's last digits change the powers a lot. So they are given up only if need be.
    return -1 if solve_powers(radio, air, work.rates, 1.0) < 0 else solve_powers(radio, air, work.rates, 1 - TOLERANCE)


@outline
def send_at(radio: Radio, work: Workspace, air: RadioWork, powers: Floats) -> int:
    """Let the edges send at these powers, and write what they get to `work.rates`. Returns as `admit` does."""
    fault = take_positive(radio, air, powers)
    if fault >= 0:
        return fault
    for edge in air.sending[: air.size[0]]:
        air.powers[edge] = powers[edge]
    send_again(radio, work, air)
    return -1


@inline
def send_again(radio: Radio, work: Workspace, air: RadioWork) -> None:
    """Write to `work.rates` what the set gets at its powers, in the workspace's present channel."""
    work.rates[:] = 0
    write_rates(radio, air, work.rates)


def admit_at(radio: Radio, work: Workspace, air: RadioWork, powers: Floats, rates: Floats) -> int:
    """Send at these powers. Return -1 if they are allowed and give these rates, and otherwise an edge at fault."""
    fault = send_at(radio, work, air, powers)
    for edge in range(len(rates)):
        is_allowed = radio.power_control or powers[edge] == 0 or powers[edge] == 1
        if not (is_allowed and abs(work.rates[edge] - rates[edge]) <= TOLERANCE * rates[edge]):
            fault = edge
    return fault


def send_as_usual(radio: Radio, work: Workspace, air: RadioWork, usual: Workspace, rates: Floats) -> None:
    """Send at the least powers that give these feasible rates in the channel of the workspace `usual`."""
    planned: Any = usual.radio
    admit(radio, usual, planned, rates)
    for edge in range(len(rates)):
        work.edge_values[edge] = planned.powers[edge] * planned.is_sending[edge]
    send_at(radio, work, air, work.edge_values)


# The same functions, compiled for calls from Python
call_send_at = kernel(inspect.unwrap(send_at))
call_admit_at = kernel(admit_at)
