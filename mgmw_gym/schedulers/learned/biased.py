"""`BiasedMaxWeight`, and the choice of its formula and its shipped weights."""

import copy
import functools
import itertools
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, show
from mgmw_gym.channels import Region
from mgmw_gym.model import Network, Scenario, SinrNetwork
from mgmw_gym.model.cliques import Unused, covering_cliques, used_edges, used_links
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.backpressure import with_dynamic_routing
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.learned.features import FixedFeatures, fixed_features_of
from mgmw_gym.schedulers.learned.formulas import bias_action as formula_1
from mgmw_gym.schedulers.learned.formulas import routing as formula_3
from mgmw_gym.schedulers.learned.formulas import scheduling as formula_2
from mgmw_gym.schedulers.learned.formulas.routing import RoutedFeatures, routed_features_of
from mgmw_gym.schedulers.learned.formulas.scheduling import ScaledFeatures, scaled_features_of
from mgmw_gym.schedulers.learned.shipped import shipped_weights

# A conflict graph gets the weights for random graphs if it has more edges than this, and this many cliques per edge.
_FEW_EDGES = 64
_MANY_CLIQUES = 0.9
_LOSSY_BELOW = 0.8  # a scenario counts as lossy if some edge's delivery is less
_SMALL_EDGES = 16  # and as small with up to this many edges, unless it has flows,
_WEAK_FACTOR = 20  # or an edge that is over this many times as slow as another

_ROUTED_NAME = "This learned scheduler"  # in errors about formula 3
_LARGEST_WEIGHT = 1e6  # weights must be smaller than this in size, except for the mark of a formula


class BiasedMaxWeight(Weighted):
    """Max-weight with a learned scale and a learned, bounded bias on each edge. It runs on any network.

    A small neural network, which all edges share, sets each edge's bias from its queue and the queues around it. The
    default picker is the exact one, and with that the scheduler is throughput-optimal whatever `weights` are. The
    one exception is a scheduler that was built for a scenario without flows, and is then run with flows.

    There are three formulas, and the weights say which they are for. The shipped weights and those of "evolution" are
    for formula 2, which counts each queue in the slots that it takes to send. Their first entry is 2e9. Under dynamic
    routing they are for formula 3, and start with 3e10. That also chooses routes, by a bias for each node and
    destination, and it reads the mean arrival rates of whichever scenario it is run on. All other weights are for
    formula 1, which is the environment's bias action.

    Args:
        network: The network, or better the scenario that it will run on. From that it reads the losses, whether there
            are flows, and the proportions of the mean arrival rates, which tell it where the bottlenecks are. Given a
            network alone, it takes the rates to be in proportion to the capacities.
        weights: The parameters of the neural network: `BiasedMaxWeight.SIZE` numbers, to use instead of the shipped
            ones. With `FULL_SIZE` of them, it also sees each edge's deadline, buffer and probability of delivery.
            Formula 3 has `ROUTED_SIZE`.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.

    Attributes:
        weights: Its weights, as an array.
        formula: 1, 2 or 3.
    """

    SIZE, FULL_SIZE, ROUTED_SIZE = formula_1.SIZE, formula_1.FULL_SIZE, formula_3.SIZE
    _skips_unused = True

    def __init__(
        self, network: Network | Scenario, weights: ArrayLike | None = None, **picking: Unpack[PickerSettings]
    ) -> None:
        given = None if weights is None else checked_weights(weights)
        self._keeps_ties = given is not None and formula_of(given) == 1  # which may have been trained in an environment
        super().__init__(network.network if isinstance(network, Scenario) else network, **picking)
        self.weights = default_weights(network) if given is None else given
        self._source, self._has_shipped_weights = network, given is None
        self._unused = network.unused if isinstance(network, Scenario) else ()
        self.has_memory |= self.formula == 3
        if self.formula == 3 and isinstance(network, Scenario):
            with_dynamic_routing(network, _ROUTED_NAME)

    @property
    def formula(self) -> int:
        return formula_of(self.weights)

    @property
    def chooses_routes(self) -> bool:  # type: ignore[override]
        return self.formula == 3

    @property
    def knows_rates(self) -> bool:  # type: ignore[override]
        return isinstance(self._source, Scenario)

    @property
    def suits_flows(self) -> bool:
        """Whether its proof of stability covers flows. It does unless it was built for a scenario without any."""
        return self.formula != 2 or not self._scaled_features.is_single_hop

    @classmethod
    def initial_weights(cls, seed: int = 0) -> Floats:
        """Return weights of formula 1 to start training from: random hidden units, and a = b = 0 on every edge.

        Args:
            seed: The seed of the random weights.

        Returns:
            An array of shape (`SIZE`,), to pass as `weights`.
        """
        return formula_1.initial_weights(seed)

    def for_scenario(self, scenario: Scenario) -> "BiasedMaxWeight":
        is_routing = self._has_shipped_weights and scenario.routing == "dynamic" and scenario.network == self.network
        is_routing |= self.formula == 3
        if scenario is self._source and scenario.unused == self._unused:
            return self
        if (fitted := super().for_scenario(scenario)) is self and not is_routing:
            return self
        fitted, source = copy.copy(fitted), scenario if is_routing else self._source
        for cached in ("_fixed_features", "_scaled_features", "_routed_features"):
            vars(fitted).pop(cached, None)
        if is_routing:
            vars(fitted).update(_source=with_dynamic_routing(scenario, _ROUTED_NAME, self.network), has_memory=True)
        if self._has_shipped_weights:
            fitted.weights = default_weights(source, unused=scenario.unused)
        return fitted

    def rule_for(self, weights: Floats) -> Rule:
        """Return the weight rule that it would have with these weights, which are not checked."""
        if formula_of(weights) == 1:
            return formula_1.new_rule(self.network, self._unused, self._fixed_features, weights)
        if formula_of(weights) == 3:
            return formula_3.new_rule(self._routed_features, weights)
        return formula_2.new_rule(self.network, self._scaled_features, weights)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return self.rule_for(self.weights)

    @functools.cached_property
    def _fixed_features(self) -> FixedFeatures:
        return fixed_features_of(self._source, self._unused)

    @functools.cached_property
    def _scaled_features(self) -> ScaledFeatures:
        return scaled_features_of(self._source, self._unused)

    @functools.cached_property
    def _routed_features(self) -> RoutedFeatures:
        if not isinstance(self._source, Scenario):
            raise InputError(f"{_ROUTED_NAME} needs the flows' destinations. Give it the scenario, not the network.")
        return routed_features_of(self._source)


def formula_of(weights: Floats) -> int:
    """Return the formula that these weights are for. Small changes to all of them, as in training, keep it."""
    first = weights[0]
    if formula_3.MARK / 2 <= first <= 2 * formula_3.MARK:
        return 3
    return 2 if formula_2.MARK / 2 <= first <= 2 * formula_2.MARK else 1


def kind_of(source: Network | Scenario, unused: Unused | None = None) -> str:
    """Return the kind of scenario that this is, of those for which formula 2 or 3 has shipped weights.

    One small neural network does a few percent worse on each kind if it must serve them all. A mesh has far fewer
    cliques than edges, also when it is given as a conflict graph. In a random graph each edge is in many small cliques,
    and there the weights for meshes would starve the edges with the most conflicts. The `unused` edges do not count,
    which are by default the scenario's own.
    """
    if isinstance(source, Scenario) and source.routing == "dynamic":
        return "routed"
    network = source.network if isinstance(source, Scenario) else source
    if isinstance(network, SinrNetwork):
        return "sinr"
    unused = getattr(source, "unused", ()) if unused is None else unused
    is_used = used_edges(network, unused)
    edges, capacities = is_used.sum(), network.capacities[is_used]
    is_large_graph = network.endpoints is None and edges > _FEW_EDGES
    if is_large_graph and covering_cliques(network, unused).shape[0] - len(unused) >= _MANY_CLIQUES * edges:
        return "graph"
    codings = itertools.compress(network.compiled.codings, used_links(network, unused)) if network.has_regions else ()
    if any(isinstance(coding, Region) for coding in codings):
        return "regions"
    if isinstance(source, Scenario) and source.compiled.delivery[is_used].min() < _LOSSY_BELOW:
        return "lossy"
    has_flows = isinstance(source, Scenario) and bool(source.flows)
    has_weak_edge = capacities.max() > _WEAK_FACTOR * capacities.min()
    return "small" if edges <= _SMALL_EDGES and not (has_flows or has_weak_edge) else "mesh"


def default_weights(source: Network | Scenario, formula: int = 2, unused: Unused | None = None) -> Floats:
    """Return the shipped weights of a formula. Under dynamic routing, formula 3 takes the place of formula 2.

    Formula 1 has a set for random graphs and SINR, and one for others.
    """
    if isinstance(source, Scenario) and formula == 1:
        unused, source = source.unused, source.network
    kind = kind_of(source, unused)
    return np.array(
        shipped_weights(f"scaled_{kind}" if formula == 2 else "biased_graph" if kind in ("graph", "sinr") else "biased")
    )


def checked_weights(weights: ArrayLike) -> Floats:
    """Return a copy of weights for `BiasedMaxWeight` as floats. Raises if their number or their size is wrong."""
    flat, size, full = np.array(weights, float), BiasedMaxWeight.SIZE, BiasedMaxWeight.FULL_SIZE
    formula = formula_of(flat) if flat.ndim == 1 and flat.size else 1
    shapes = [(formula_3.SIZE,)] if formula == 3 else [(size,), (full,)]
    if flat.shape not in shapes or not (abs(flat[int(formula > 1) :]) < _LARGEST_WEIGHT).all():
        raise InputError(
            f"weights must be {size} numbers below a million in size, or {full}, not {show(flat)}. For formula 2, the "
            f"first is {formula_2.MARK:g}. Formula 3 has {formula_3.SIZE}, and the first is {formula_3.MARK:g}."
        )
    return flat
