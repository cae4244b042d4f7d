"""The scheduling formula from outside: what it knows as an observation, and what it does as an action.

`learned.features` and `formulas.scheduling` explain the terms. Sizes are logarithms, shifted and scaled to be near 1.
No feature depends on trained weights, or on the unit in which packets are counted.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mgmw_gym._support.checks import Floats, Singles
from mgmw_gym._support.compile.calls import Call
from mgmw_gym._support.compile.hidden_layer import LOG_INPUTS, take_logarithms
from mgmw_gym._support.compile.packed_arguments import RowOfCopy
from mgmw_gym.model import Scenario
from mgmw_gym.model.tables import EdgeInfo, Tables, Workspace, new_edge_info, new_workspace
from mgmw_gym.schedulers.learned.features import PACKET_INPUTS, PacketInputs, write_packet_inputs
from mgmw_gym.schedulers.learned.formulas import scheduling as formula
from mgmw_gym.schedulers.learned.formulas.scheduling import CENTRES, FACTORS, PRESSURE, QUEUE, ScaledRule, Scheduling
from mgmw_gym.schedulers.weights import list_busy_edges
from mgmw_gym.schedulers.weights_mode import action_for

FEATURE_NAMES = (
    # The inputs of the formula's network that change in each slot. The pressure has the price 1 for everything.
    *("queue", "pressure", "last_slot", "channel", "main_work", "main_ready", "elsewhere_work", "elsewhere_ready"),
    *("partner_work", "partners_ready"),
    *("work", "has_packets"),  # "work" is log2(1 + work) ÷ 2, which unlike "queue" has no limit
    # The packet inputs, which are 0 for an empty queue
    *("last_chance", "deadline_nearness", "work_for_time_left", "age_share", "buffer_share", "overflow_nearness"),
    *("loss", "others_urgency"),
    # Its fixed inputs
    *("rate", "delivery", "main_tightness", "degree", "rate_in_clique", "has_flows", "other_load", "nearby_load"),
    *("multiuser_gain", "own_time", "partner_time", "mean_channel"),
    # What else sets its prices. Those of the edge's other cliques are means, and 0 if it has none.
    *("main_size", "other_tightness", "other_gain", "other_size", "other_rate", "other_cliques", "time_unit"),
)
LARGEST_FEATURE = 64.0
_WORK, HAS_PACKETS, _FIRST_PACKET_INPUT = map(FEATURE_NAMES.index, ("work", "has_packets", "last_chance"))
_FIRST_FIXED = _FIRST_PACKET_INPUT + PACKET_INPUTS
_USUAL_FACTOR = 24.0  # that of the shipped weights. Dividing by it changes no choice, and centres the actions.
_MOST_WORK = 2.0**100  # which a float32 still holds
_SHIFTS, _SCALES = np.append(CENTRES, 0).astype(np.float32), np.append(FACTORS, 0.5).astype(np.float32)


class EdgeFeatures:
    """Computes the features of a scenario's edges, in rows of `FEATURE_NAMES`."""

    def __init__(self, scenario: Scenario) -> None:
        self._formula, self._tables = Scheduling(scenario), scenario.network.compiled.tables

    def fixed_rows(self) -> Floats:
        """Return a row for each edge with the features that never change, and zeros for the others."""
        known = self._formula.features
        starts, of_cliques = known.fixed.clique_start.astype(int), known.of_cliques[known.fixed.cliques]
        main, others = of_cliques[starts[:-1]], np.diff(starts) - 1
        means = (np.add.reduceat(of_cliques, starts[:-1]) - main) / others.clip(1)[:, None]
        prices = main[:, 4], means[:, [1, 3, 4, 5]], np.log2(1 + others), np.log2(known.time_units)
        rows = np.column_stack([np.zeros((len(main), _FIRST_FIXED)), known.of_edges, *prices])
        return rows.clip(-LARGEST_FEATURE, LARGEST_FEATURE)

    def update_call(self, shown: Mapping[str, Floats], static_inputs: Mapping[str, Floats], rows: RowOfCopy) -> Call:
        """Return a call that writes the features that change to `rows`, from what a copy shows."""
        rule: Any = self._formula.new_rule(np.zeros(Scheduling.sizes[-1]))
        now: dict[str, Any] = {name: RowOfCopy(values) for name, values in shown.items()}
        work, queues = new_workspace(self._tables), now["queues"]
        work = work._replace(capacities=now.get("capacities", work.capacities))
        call = Call(_write_changing, rule, self._tables, work, queues, rows)
        if not static_inputs and "ages" not in now:
            return call
        edge_info = new_edge_info(len(work.rates), static_inputs)
        edge_info = edge_info._replace(**{name: now[name] for name in EdgeInfo._fields if name in now})
        return call + Call(_write_packet_inputs, rule, rule.packets, self._tables, work, edge_info, queues, rows)


def _write_changing(rule: ScaledRule, tables: Tables, work: Workspace, queues: Floats, rows: Singles) -> None:
    rule.by_edge[:] = 0
    formula.sum_over_cliques(rule, list_busy_edges(rule.finishing, tables, work, queues), work, queues)
    for edge in range(np.uint32(len(queues))):
        values = rule.values[edge]
        formula.write_values(rule, np.uint32(edge), work.capacities[edge], queues[edge], values)
        rows[edge, HAS_PACKETS] = is_busy = values[QUEUE] > 0
        values[QUEUE] = values[QUEUE] if is_busy else 1
        values[_WORK] = 1 + min(queues[edge] * rule.constants[edge, formula.PER_RATE], _MOST_WORK)
    for edge in range(np.uint32(len(queues))):
        values = rule.values[edge]
        take_logarithms(values)
        for column in range(HAS_PACKETS):
            scaled = (values[column] - _SHIFTS[column]) * _SCALES[column]
            rows[edge, column] = min(scaled, np.float32(LARGEST_FEATURE))


def _write_packet_inputs(
    rule: ScaledRule,
    packets: PacketInputs,
    tables: Tables,
    work: Workspace,
    info: EdgeInfo,
    queues: Floats,
    rows: Singles,
) -> None:
    busy = rule.finishing.busy[: list_busy_edges(rule.finishing, tables, work, queues)]
    packets.inputs[:] = 0
    write_packet_inputs(packets, info, busy, tables.capacities, queues)
    for edge in range(len(queues)):
        for column in range(PACKET_INPUTS):
            rows[edge, _FIRST_PACKET_INPUT + column] = packets.inputs[edge, column]


def action_of(rule: ScaledRule, features: Floats) -> Singles:
    """Return the action in the weights mode that weighs as `rule` does. `features` has shape (..., edges, features)."""
    constants = rule.constants.T
    logs, is_busy = features[..., :LOG_INPUTS] / FACTORS + CENTRES, features[..., HAS_PACKETS] > 0
    counted = np.exp2(logs[..., QUEUE]) / constants[formula.DELIVERY] * is_busy
    work = np.maximum(counted, (np.exp2(features[..., _WORK] / _SCALES[_WORK]) - 1) * (counted > 1))

    # The pressure at the rule's own prices
    owners = np.repeat(np.arange(len(rule.constants)), np.diff(rule.clique_start))
    by_clique = np.zeros((*counted.shape[:-1], len(rule.prices)))
    np.add.at(by_clique.T, rule.cliques, counted.T[owners])
    priced = np.add.reduceat((by_clique * rule.prices)[..., rule.cliques], rule.clique_start[:-1], axis=-1)
    pressure = constants[formula.BASE_PRESSURE] + constants[formula.OWN_PRICE] * counted + priced
    logs[..., PRESSURE] = np.log2(pressure * constants[formula.PER_TIME_UNIT])

    units = logs @ rule.layers[:LOG_INPUTS] + rule.offsets
    if rule.packets is not None:
        units += features[..., _FIRST_PACKET_INPUT:_FIRST_FIXED] @ rule.packets.layer
    units[..., 2:] = units[..., 2:].clip(0)
    a, b = np.moveaxis(units @ rule.layers[LOG_INPUTS:].T, -1, 0)
    bias = constants[formula.SCALE] * pressure * np.exp2(a.clip(-formula.MOST_A, formula.MOST_A))
    weight = bias + constants[formula.SLOPE] * (work - constants[formula.LIMIT]).clip(0)

    # Max-weight gives a slot of sending the weight work × rate². Rates are taken relative to their geometric mean.
    rates = np.exp2(features[..., _FIRST_FIXED + formula.LOG_RATE] / formula.LOG_FACTOR)
    factors = weight / _USUAL_FACTOR / np.where(is_busy, work * rates**2, 1)
    return action_for(factors, b.clip(-formula.MOST_B, formula.MOST_B), work * constants[formula.DELIVERY])
