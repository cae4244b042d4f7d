"""What can be computed about a network without simulating it.

Where to find the ideas of the paper:

| in the paper | here |
|---|---|
| The stability region Λ | `load`, `time_sharing`, `region_slice` |
| Candidate maximum-weight (MW) subsets, L_MW | `candidate_subsets` |
| The multiuser local pooling factors σ^L and σ^U (Definition 3, Theorems 1 and 2), and eq. 4 | `local_pooling` |
| The vectors μ and ν | `Witness` |
| The traffic that makes MGMW unstable (Theorem 2, Appendix B) | `adversary` |
| σ* and σ̂ of variable-rate MGMW (Theorems 4 and 5) | `local_pooling`, on a network with rate regions |

`interference_degree`, `backlog_bound` and `optimal_backlog` give further bounds, and `balanced_rates` the
proportionally fair point of Λ.
"""

from mgmw_gym.theory.backlog import BacklogBound, NoBoundError, Optimum, backlog_bound, optimal_backlog
from mgmw_gym.theory.pooling.adversary import NoAdversaryError, adversary
from mgmw_gym.theory.pooling.candidates import candidate_subsets
from mgmw_gym.theory.pooling.fixed_rates import FixedRates, best_fixed_rates
from mgmw_gym.theory.pooling.local_pooling import LocalPooling, local_pooling
from mgmw_gym.theory.pooling.lower_bounds import interference_degree
from mgmw_gym.theory.pooling.witness import Witness, check_witness
from mgmw_gym.theory.stability_region.balanced import balanced_rates
from mgmw_gym.theory.stability_region.load import TimeSharing, at_load, load, time_sharing
from mgmw_gym.theory.stability_region.slices import multiuser_gain, plot_region, region_slice

__all__ = [
    "BacklogBound",
    "FixedRates",
    "LocalPooling",
    "NoAdversaryError",
    "NoBoundError",
    "Optimum",
    "TimeSharing",
    "Witness",
    "adversary",
    "at_load",
    "backlog_bound",
    "balanced_rates",
    "best_fixed_rates",
    "candidate_subsets",
    "check_witness",
    "interference_degree",
    "load",
    "local_pooling",
    "multiuser_gain",
    "optimal_backlog",
    "plot_region",
    "region_slice",
    "time_sharing",
]
