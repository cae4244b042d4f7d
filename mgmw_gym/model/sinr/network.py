"""`SinrNetwork`, which `Network.from_gains` and `Network.from_positions(..., sinr=True)` return."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgmw_gym._support.checks import Floats, InputError, array, flag, frozen, number, show, warn
from mgmw_gym.model.features import Feature, check_features
from mgmw_gym.model.geometry import Places
from mgmw_gym.model.graphs import Ends, edge_names, numbered_ends
from mgmw_gym.model.multiuser import Link
from mgmw_gym.model.network import Network
from mgmw_gym.model.rate_model import PerEdge
from mgmw_gym.model.sinr import gains as checks
from mgmw_gym.model.sinr.arrays import Radio, powers_of, share_a_node, within_bands
from mgmw_gym.model.sinr.fading import gain_channel
from mgmw_gym.model.sinr.path_loss import PathLoss, gains_between
from mgmw_gym.model.sinr.power_model import PowerModel
from mgmw_gym.model.sinr.powers import HEADROOM
from mgmw_gym.model.sinr.rate_model import SinrModel, kept_shares
from mgmw_gym.model.sinr.rates import call_send_weighted
from mgmw_gym.model.slot import Channel
from mgmw_gym.model.tables import Workspace

_THRESHOLD_ROUNDING = 1e-12  # an SINR that falls short of a mode's by this share still reaches it


class SinrNetwork(Network):
    """A network in which each edge's rate depends on who else sends. `Network.from_gains` describes the model.

    Its `capacities` are the rates of edges that send alone, and its `conflicts` are the pairs that cannot send together
    because of a shared node. Its `links` are the single edges: a scheduler chooses edges, and those of them that share
    a node form a multiuser link. `conflict_index` joins each edge to the few that disturb it most.

    Args:
        gains: As in `Network.from_gains`, like the arguments up to `max_sinr`.
        power: The transmit power.
        noise: The noise power.
        bandwidth: The factor before the logarithm.
        gap: What the SINR is divided by.
        modes: Pairs of (least SINR in dB, rate).
        endpoints: Each edge's (sender, receiver).
        multiuser: Whether edges with one sender, or one receiver, may send together.
        decibels: Whether the gains are in dB.
        power_control: Whether a sender may use less than `power`.
        max_sinr: The linear SINR above which a rate no longer rises.
        sites: For each edge, a number for the mast on which its sender stands. The gains from one site to a receiver
            fade together. By default each sender is a site of its own.
        names: The edges' names. By default the labels of `gains`, or else 0, 1, …
        positions: Each node's (x, y) or (x, y, z), if known, for pictures.
        single_band: For `with_bands` to set.
    """

    rate_model = "sinr"
    compiled: SinrModel

    def __init__(
        self,
        gains: ArrayLike,
        power: PerEdge = 1,
        noise: PerEdge = 1,
        bandwidth: float = 1,
        gap: float = 1,
        modes: Any = None,
        endpoints: Any = None,
        multiuser: bool = False,
        *,
        decibels: bool = False,
        power_control: bool = False,
        max_sinr: float | None = None,
        sites: ArrayLike | None = None,
        names: Sequence[Hashable] | None = None,
        positions: Mapping[Any, Sequence[float]] | None = None,
        single_band: Network | None = None,
    ) -> None:
        matrix, labels = checks.square_matrix(gains, decibels := flag("decibels", decibels))
        edges = tuple(names or labels or range(len(matrix)))
        if not len(set(edges)) == len(edges) == len(matrix):
            raise InputError(f"The {len(matrix)} rows of gains need as many different names, not {show(edges)}.")
        ends = None if endpoints is None else checks.checked_endpoints(endpoints, edges)
        width = len(single_band.edges if single_band else edges)
        self._ends = ends or [(f"sender {edge % width}", f"receiver {edge % width}") for edge in range(len(edges))]
        senders, receivers = np.ascontiguousarray(numbered_ends(self._ends).T, np.uint32)
        is_apart = ~share_a_node(senders, receivers)
        self._gains = checks.linear_gains(matrix, is_apart | np.eye(len(edges), dtype=bool), edges, decibels)
        self._power, self._noise = checks.one_or_each("power", power, edges), checks.one_or_each("noise", noise, edges)
        self._gap, self._modes = checks.checked_gap(gap), None if modes is None else checks.checked_modes(modes)
        bandwidth = number("bandwidth", bandwidth, positive=True)
        self._max_sinr = None if max_sinr is None else checks.checked_max_sinr(max_sinr)
        self._sites = None if sites is None else array("sites", sites, edges=edges)
        power_control = flag("power_control", power_control)
        self.features = frozenset({Feature.GAINS, Feature.FREE_POWERS if power_control else Feature.FIXED_POWERS})
        self.extensions = ("SINR", "power control")[: 1 + power_control]
        self._check_rate_settings(bandwidth, multiuser, ends)
        thresholds, mode_rates = np.array(self._modes or np.zeros((0, 2))).T.copy()
        radio = Radio(
            snr=self._gains * self._power / self._noise[:, None],
            senders=senders,
            receivers=receivers,
            sites=senders if self._sites is None else senders[(self._sites[:, None] == self._sites).argmax(axis=1)],
            bandwidth=bandwidth,
            per_gap=1 / self._gap,
            thresholds=10 ** (thresholds / 10) * (1 - (HEADROOM if power_control else _THRESHOLD_ROUNDING)),
            mode_rates=mode_rates,
            multiuser=flag("multiuser", multiuser),
            max_sinr=self._max_sinr or np.inf,
            most_powers=self._power,
            power_control=power_control,
            width=width,
        )
        capacities = checks.checked_capacities(radio, edges).tolist()
        if ends and multiuser:
            checks.check_groups(radio.snr[:width, :width], is_apart[:width, :width], ends[:width], edges)
        self._radio, bands = radio, np.arange(len(edges)) // width
        is_group = ((senders[:, None] == senders) != (receivers[:, None] == receivers)) & (bands[:, None] == bands)
        super().__init__(
            dict(zip(edges, capacities, strict=True)),
            [(edges[a], edges[b]) for a, b in np.argwhere(np.triu(~is_apart & ~(is_group & radio.multiuser), 1))],
            endpoints=ends and dict(zip(edges, ends, strict=True)),  # type: ignore[arg-type]
            positions=positions,
            bandwidth=bandwidth,
            single_band=single_band,
        )

    @staticmethod
    def placed(
        places: Places, ends: Sequence[Ends], path_loss: PathLoss, min_distance: float | None, **settings: Any
    ) -> SinrNetwork:
        """For `Network.from_positions`: the network of these edges. `settings` are those of `from_gains`."""
        gains = gains_between(places, ends, path_loss, min_distance, settings["power"], settings["noise"])
        return SinrNetwork(gains, endpoints=ends, names=edge_names(ends), positions=places, **settings)

    @property
    def gains(self) -> Floats:
        """The linear power gain from edge j's sender to edge i's receiver, at [i, j]. 0 if the two share a node."""
        return frozen(self._gains)

    @property
    def snr(self) -> Floats:
        """The `gains` × the sender's power ÷ the receiver's noise, shape (edges, edges). The array is read-only.

        With bands, each row has only the columns of its own band.
        """
        return frozen(within_bands(self._radio, self._radio.snr))

    @property
    def multiuser(self) -> Mapping[Link, Any]:
        """The edges out of each node as "BC", and those into it as "MAC". Any two or more of them can send together."""
        groups: dict[tuple[str, Hashable, int], Link] = {}
        for place, (edge, ends) in enumerate(zip(self.edges, self._ends, strict=True) if self._radio.multiuser else ()):
            for kind, node in zip(("BC", "MAC"), ends, strict=True):
                key = kind, node, place // self._radio.width
                groups[key] = (*groups.get(key, ()), edge)
        return MappingProxyType({link: kind for (kind, *_), link in groups.items() if len(link) > 1})

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, other than names and nodes, with which this network would be built again."""
        return {
            "gains": self._gains,
            "power": self._power if np.ptp(self._power) else self._power[0],
            "noise": self._noise if np.ptp(self._noise) else self._noise[0],
            "bandwidth": self.bandwidth,
            "gap": self._gap,
            "modes": self._modes,
            "multiuser": self.compiled.radio.multiuser,
            **({"power_control": True} if self._radio.power_control else {}),
            **({} if self._sites is None else {"sites": self._sites}),
            **({"max_sinr": self._max_sinr} if self._max_sinr else {}),
        }

    def rates(
        self, sending: PerEdge | None = None, snr: ArrayLike | None = None, *, powers: PerEdge | None = None
    ) -> Floats:
        """Compute the rates that edges get when they send together.

        Args:
            sending: True, or any number above 0, for each edge that sends; shape (edges,), or a dict by edge. A MAC or
                BC takes the point of its region with the greatest sum of these numbers × rates.
            snr: Under fading, the slot's `snr`. By default the network's own.
            powers: With power control, in place of `sending`: each edge's share of its greatest power, from 0 to 1.

        Returns:
            Packets per slot, shape (edges,). An edge that reaches no mode gets 0, and still interferes. The array
            remembers who sent and how strongly, so a scheduler that returns it unchanged sends in just that way.

        Raises:
            InputError: Two of the edges cannot send together, because of a shared node.

        Examples:
            >>> Network.from_gains([[3, 2], [0, 7]]).rates([True, True]).tolist()
            [1.0, 3.0]
        """
        work = self._sent(sending, snr, powers)
        return self.compiled.answer(work, work.rates)

    def powers(self, rates: PerEdge, snr: ArrayLike | None = None) -> Floats:
        """Compute the least powers that give these rates. The network needs power control.

        Args:
            rates: Packets per slot: shape (edges,), or a dict by edge.
            snr: Under fading, the slot's `snr`.

        Returns:
            Each edge's share of its greatest power, shape (edges,).

        Raises:
            InputError: No powers give these rates.

        Examples:
            >>> Network.from_gains([[4, 2], [0, 6]], power_control=True).powers([1, 2]).tolist()
            [0.5, 0.5]
        """
        check_features(self, "network.powers", [Feature.FREE_POWERS])
        return powers_of(self.compiled.sent_at(self.compiled.vector("rates", rates), snr).radio)

    def sinr(
        self, sending: PerEdge | None = None, snr: ArrayLike | None = None, *, powers: PerEdge | None = None
    ) -> Floats:
        """Compute each edge's signal ÷ (noise + interference) when these edges send.

        Args:
            sending: As in `rates`.
            snr: Under fading, the slot's `snr`.
            powers: As in `rates`.

        Returns:
            The linear ratios, shape (edges,), with 0 for an edge that does not send. In a MAC or BC, the interference
            is that from outside the multiuser link, and a BC's signal is its sender's whole power.
        """
        return self.compiled.sinr_in(self._sent(sending, snr, powers))

    def _sent(self, sending: PerEdge | None, snr: ArrayLike | None, powers: PerEdge | None) -> Workspace:
        model: Any = self.compiled
        if (sending is None) == (powers is None):
            raise InputError("Give either the edges that send, or with power control their powers=.")
        if powers is None:
            return model.send(model.workspace(snr), model.vector("sending", sending))
        check_features(self, "This call", [Feature.FREE_POWERS])
        return model.send_at(model.workspace(snr), model.vector("powers", powers))

    def conflict_graph(self, keep: float = 0.5) -> Network:
        """Approximate this network by one of conflicts.

        The approximation leaves out that weak interference adds up, so its schedules get less than they plan for.

        Args:
            keep: Two edges conflict if, when only they send, either keeps less than this share of its capacity.

        Returns:
            A network with the same edges and capacities, and no multiuser links. Edges that share a node conflict.

        Examples:
            >>> Network.from_gains([[15, 14, 0], [1, 15, 0], [0, 0, 15]]).conflict_graph().conflicts
            ((0, 1),)
        """
        is_harmed = kept_shares(self.compiled.radio) < number("keep", keep, positive=True, at_most=1)
        return Network(
            dict(zip(self.edges, self.capacities.tolist(), strict=True)),
            [(self.edges[a], self.edges[b]) for a, b in np.argwhere(np.triu(is_harmed | is_harmed.T, 1))],
            endpoints=self.endpoints,
            positions=self.positions,
        )

    def without_multiuser(self) -> SinrNetwork:
        """Let each node serve one edge at a time, which leaves the network that GMM schedules.

        Returns:
            A network with the same gains and no multiuser links.
        """
        if not self.multiuser:
            return self
        single: Any = self.single_band
        places = {"names": single.edges, "endpoints": single.endpoints, "positions": single.positions}
        return SinrNetwork(**single.settings | {"multiuser": False}, **places).with_bands(self.bands)

    def __eq__(self, other: object) -> bool:
        if self is other or not (isinstance(other, SinrNetwork) and super().__eq__(other)):
            return self is other
        has_same_noise = np.array_equal(self.settings["noise"], other.settings["noise"])
        return has_same_noise and self.compiled.difference(other.compiled) is None

    __hash__ = Network.__hash__

    def __repr__(self) -> str:
        kind = "with power control" if self._radio.power_control else f"{len(self.multiuser)} multiuser links"
        return f"<Network: {len(self.edges)} edges under SINR, {kind}>"

    def channel(self, fading: Any) -> Channel:
        return gain_channel(self, self._radio, fading)

    def _compile(self, capacities: list[float], conflicts: NDArray[np.int64], groups: Any) -> SinrModel:
        model = PowerModel if self._radio.power_control else SinrModel
        return model(self._order, capacities, conflicts, self._radio, self._ends)

    def _in_bands(self, bands: int) -> SinrNetwork:
        checks.check_size(bands * len(self.edges))
        by_edge = {"power": self._power, "noise": self._noise, "sites": self._sites}
        each: dict[str, Any] = {name: np.tile(it, bands) for name, it in by_edge.items() if it is not None}
        each["gains"] = np.kron(np.eye(bands), self._gains)
        names = [(edge, band) for band in range(bands) for edge in self.edges]
        nodes: dict[str, Any] = {"endpoints": self.endpoints and [*self._ends] * bands, "positions": self.positions}
        return SinrNetwork(**self.settings | each, names=names, single_band=self, **nodes)

    def _list_allocations(self, limit: int, points: int) -> Floats | None:
        if self.multiuser:
            raise InputError('With multiuser links, an SINR network has no list of allocations. Use action="priority".')
        work: Any = self.compiled.workspace()
        rows, count = list[Floats](), len(self.edges)
        sets = [np.zeros(count)]
        for smaller in sets:  # a set whose edges all get a rate has only such subsets
            for edge in range(max(np.flatnonzero(smaller), default=-1) + 1, count):
                chosen = smaller + (np.arange(count) == edge)
                can_send = call_send_weighted(self._radio, work, work.radio, chosen) < 0
                if can_send and work.rates[chosen > 0].all():
                    sets.append(chosen)
                    rows.append(work.rates.copy())
            if len(rows) > limit or (self._modes is None and not self.conflicts and count > np.log2(limit + 1)):
                return None
        return np.array(rows)

    def _check_rate_settings(self, bandwidth: float, multiuser: Any, ends: Sequence[Ends] | None) -> None:
        if multiuser not in (False, True):
            raise InputError(f"Under SINR, multiuser is true or false (1 or 0), not {show(multiuser)}.")
        if multiuser and ends is None:
            raise InputError("multiuser needs endpoints, which say what edges share a sender or a receiver.")
        if multiuser and self._modes:
            raise InputError("Multiuser links have Shannon's rates, so they cannot have modes. Give multiuser=False.")
        if multiuser and (self._max_sinr or Feature.FREE_POWERS in self.features):
            what = "max_sinr" if self._max_sinr else "Power control"
            raise InputError(f"{what} cannot be combined with multiuser links. Give multiuser=False, or --multiuser 0.")
        if self._modes and (bandwidth, self._gap) != (1, 1):
            warn("Modes state their own rates and least SINRs, so bandwidth and gap are not used.", depth=3)
