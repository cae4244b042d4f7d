"""The observation `observation="centred"`: a flat vector that is free of units, and whose entries lie around 0."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym._support.compile.calls import Call, in_sequence
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.envs.observations.base import Observation
from mgmw_gym.model.scenario import Copies, Scenario
from mgmw_gym.schedulers.backpressure import mean_rate

_LARGEST = 10.0


class Centred(Observation):
    """Blocks of numbers, one after another. With x = queue ÷ the mean rate, they are:

    - 2 min(x, 1) − 1 for each edge, and then 2 (x − the mean of x) ÷ (1 + the standard deviation of x). The second
      tends to a limit as all queues grow together, so what is learnt on short queues carries over to long ones.
    - With flows, the same two for the flows' own queues.
    - Under fading, 2 capacity ÷ its mean − 2. Under SINR also log((1 + snr) ÷ (1 + its value without fading)).
    - With buffers, 2 queue ÷ buffer − 1 for each queue. With deadlines, 2 age ÷ (1 + deadline) − 1 for each queue.
    """

    name = "centred"

    def __init__(self, scenario: Scenario, copies: Copies) -> None:
        super().__init__(scenario, copies)
        shown, compiled, unit = self.shown, scenario.compiled, mean_rate(scenario)
        queues = [shown[name] for name in ("queues", "flow_queues") if name in shown]
        # Each block is a function, the values that it reads, and its constants.
        self._blocks: list[tuple[Any, ...]] = [(it, rows, unit) for rows in queues for it in (_fill, _spread)]
        if "capacities" in shown:
            self._blocks.append((_share, shown["capacities"], compiled.mean_rates / compiled.delivery, 2.0))
        if "snr" in shown:
            self._blocks.append((_log_ratio, shown["snr"], scenario.network.compiled.nominal["snr"]))
        if scenario.buffer is not None:
            self._blocks.append((_share, queues[-1], compiled.buffers, 1.0))
        if "ages" in shown:
            deadlines = compiled.deadlines[compiled.routing.queue_sources]
            self._blocks.append((_share, shown.get("flow_ages", shown["ages"]), 1 + deadlines, 1.0))
        self._starts = np.cumsum([0, *(rows.shape[1] for _, rows, *_ in self._blocks)]).tolist()
        self.space = spaces.Box(-_LARGEST, _LARGEST, self._new_array(np.zeros(self._starts[-1])).shape[1:], np.float32)

    def update_call(self) -> Call:
        seen, placed = RowOfCopy(self.arrays[0]), zip(self._blocks, self._starts, strict=False)
        return in_sequence(Call(write, RowOfCopy(rows), *rest, seen, start) for (write, rows, *rest), start in placed)

    def recognises(self, rows: NDArray[Any]) -> bool:
        fill, spread = np.split(rows, self._starts[1:3], axis=1)[:2]
        is_centred = (abs(spread.mean(axis=1)) < 1e-4) | (abs(spread).max(axis=1) == _LARGEST)
        return bool((abs(fill) <= 1).all() and is_centred.all())


def _fill(queues: Floats, unit: float, seen: Singles, start: int) -> None:
    for place in range(len(queues)):
        seen[start + place] = 2 * min(queues[place] / unit, 1.0) - 1


def _spread(queues: Floats, unit: float, seen: Singles, start: int) -> None:
    mean = squares = 0.0
    for queue in queues:
        mean += queue / len(queues)
    for queue in queues:
        squares += (queue - mean) ** 2
    factor = 2 / (unit + math.sqrt(squares / len(queues)))
    for place in range(len(queues)):
        seen[start + place] = min(max(factor * (queues[place] - mean), -_LARGEST), _LARGEST)


def _share(values: Floats, wholes: Floats, centre: float, seen: Singles, start: int) -> None:
    for place in range(len(values)):
        seen[start + place] = min(2 * values[place] / wholes[place] - centre, _LARGEST)


def _log_ratio(values: Floats, usual: Floats, seen: Singles, start: int) -> None:
    for place in range(len(values)):
        seen[start + place] = min(max(math.log((1 + values[place]) / (1 + usual[place])), -_LARGEST), _LARGEST)
