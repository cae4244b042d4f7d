"""What can be computed about a network without simulating it."""

from mgmw_gym.theory.adversarial import NoAdversaryError, adversary
from mgmw_gym.theory.backlog import BacklogBound, NoBoundError, backlog_bound
from mgmw_gym.theory.candidates import candidate_subsets
from mgmw_gym.theory.degree import interference_degree
from mgmw_gym.theory.fixed_rates import FixedRates, best_fixed_rates
from mgmw_gym.theory.optimum import Optimum, optimal_backlog
from mgmw_gym.theory.pooling import LocalPooling, local_pooling
from mgmw_gym.theory.region import TimeSharing, at_load, load, time_sharing
from mgmw_gym.theory.slices import multiuser_gain, plot_region, region_slice
from mgmw_gym.theory.witness import Witness, check_witness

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
