"""`BiasedMaxWeight`, the learned scheduler. Its formulas are in `formulas`."""

import copy
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mgmw_gym._support.checks import Floats, InputError, Singles
from mgmw_gym.model import Network, Scenario, check_features
from mgmw_gym.pickers.choice import PickerSettings
from mgmw_gym.schedulers.backpressure import with_dynamic_routing
from mgmw_gym.schedulers.base import Rule, Weighted
from mgmw_gym.schedulers.learned.formulas import FORMULAS, bias_action, checked_weights, default_formula, formula_of
from mgmw_gym.schedulers.learned.formulas.base import Formula
from mgmw_gym.schedulers.learned.formulas.bias_action import BiasAction
from mgmw_gym.schedulers.learned.observed import FEATURE_NAMES, action_of


class BiasedMaxWeight(Weighted):
    """Max-weight with a learned scale and a learned, bounded bias on each edge. It runs on any network.

    A small neural network, which all edges share, sets each edge's bias from its queue and the queues around it. The
    default picker is the exact one, and with that the scheduler is throughput-optimal whatever `weights` are. The
    one exception is a scheduler that was built for a scenario without flows, and is then run with flows.

    Its `formula` says what the weights mean. "scheduling" counts each queue in the slots that it takes to send. Under
    dynamic routing, "routing" also chooses routes, by a bias for each node and destination, and reads the mean arrival
    rates of whichever scenario it is run on. "bias-action" is the environment's bias mode, which `EdgePolicy` trains.

    Args:
        network: The network, or better the scenario that it will run on. From that it reads the losses, the fading,
            any flows, and the proportions of the mean arrival rates, which tell it where the bottlenecks are. Given a
            network alone, it takes the rates to be in proportion to the capacities.
        weights: The parameters of the neural network, in place of the shipped ones. Their number says which formula
            they are for: 411 for "scheduling", 543 for "routing", and `SIZE`, 396, for "bias-action". With 128 more,
            the first and the last also see each edge's deadline, buffer and probability of delivery.
        **picking: `pick`, `effort` and `rounds`, which choose the picker as in `from_weights`.

    Attributes:
        weights: Its weights, as an array.
        formula: "scheduling", "routing" or "bias-action".
    """

    _acting_rule: Any  # made when `act` first needs it
    SIZE, FULL_SIZE = BiasAction.sizes
    (ROUTED_SIZE,) = FORMULAS["routing"].sizes

    def __init__(
        self, network: Network | Scenario, weights: ArrayLike | None = None, **picking: Unpack[PickerSettings]
    ) -> None:
        self._is_shipped, self.weights = weights is None, np.zeros(0) if weights is None else checked_weights(weights)
        super().__init__(network.network if isinstance(network, Scenario) else network, **picking)
        self.adopt((default_formula(network) if self._is_shipped else formula_of(self.weights))(network))

    def act(self, observation: Any) -> Singles:
        """Act as a policy in an environment with `action="weights"`. Only the scheduling formula can.

        Args:
            observation: What `observation="features"` or `"graph"` shows of this scheduler's network, or a batch.

        Returns:
            The action with which the environment weighs the links as this scheduler does, or a batch of them.
        """
        if self.formula != "scheduling":
            raise InputError(f'Only the scheduling formula acts in the weights mode, and this is "{self.formula}".')
        is_graph, edges = isinstance(observation, Mapping), len(self.network.edges)
        rows = np.asarray(observation["features"] if is_graph else observation, float)
        counts = np.sum(observation["mask"], axis=-1) if is_graph else rows.shape[-2:-1]
        if rows.ndim < 2 or rows.shape[-1] != len(FEATURE_NAMES) or np.any(np.not_equal(counts, edges)):
            raise InputError(
                f'act takes observation="features" or "graph" of {edges} edges, not the shape {rows.shape}.'
            )
        if self._acting_rule is None:
            self._acting_rule = self.rule_for(self.weights)
        action = np.zeros((*rows.shape[:-2], 2, rows.shape[-2]), np.float32)
        action[..., :edges] = action_of(self._acting_rule, rows[..., :edges, :]).reshape(*action.shape[:-1], edges)
        return action.reshape(*rows.shape[:-2], -1)

    def adopt(self, formula: Formula) -> None:
        """For the package's own use: take this formula, and its shipped weights unless others were given."""
        self.knows_rates = isinstance(formula.source, Scenario)
        check_features(formula.source, "This learned scheduler", formula.needs if self.knows_rates else ())
        self._formula, self.formula, self.chooses_routes = formula, formula.name, formula.chooses_routes
        self.weights = formula.shipped() if self._is_shipped else self.weights
        self.uses_ages = len(self.weights) > formula.sizes[0] and getattr(formula.source, "deadline", None) is not None
        self.has_memory |= formula.chooses_routes
        self._acting_rule = None

    @classmethod
    def initial_weights(cls, seed: int = 0) -> Floats:
        """Return weights of the bias-action formula to start training from: random hidden units, and a = b = 0.

        Args:
            seed: The seed of the random weights.

        Returns:
            An array of shape (`SIZE`,), to pass as `weights`.
        """
        return bias_action.initial_weights(seed)

    def for_scenario(self, scenario: Scenario) -> "BiasedMaxWeight":
        old, is_own = self._formula, scenario.network == self.network
        kind = default_formula(scenario) if self._is_shipped and is_own and not old.chooses_routes else type(old)
        if kind.chooses_routes and scenario is not old.source:
            formula = kind(with_dynamic_routing(scenario, "This learned scheduler", self.network))
        elif is_own and scenario.unused != old.unused:
            formula = kind(old.source, scenario.unused)
        else:
            return self
        fitted = copy.copy(self)
        fitted.adopt(formula)
        return fitted

    @property
    def plan_cost(self) -> float:
        return super().plan_cost + 30 * len(self.network.edges) + 200

    def has_proof_on(self, scenario: Scenario) -> bool:
        return self._formula.suits_flows or not scenario.flows

    def fills_slowly_on(self, scenario: Scenario, is_optimal: bool) -> bool:
        return self._formula.has_large_bias and is_optimal

    def rule_for(self, weights: Floats) -> Rule:
        """Return the weight rule that it would have with other weights of its formula, which are not checked."""
        return self._formula.new_rule(weights)

    def _make_rule(self, generator: np.random.Generator | None) -> Rule:
        return self.rule_for(self.weights)
