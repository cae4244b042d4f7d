"""Schedulers. A scheduler is any callable from queues to rates; the ones here also run inside the compiled loop."""

from mgmw_gym.schedulers.backpressure import ShortestPathBackpressure
from mgmw_gym.schedulers.base import Scheduler
from mgmw_gym.schedulers.by_age import EarliestDeadline, OldestFirst
from mgmw_gym.schedulers.classical import CMu, ExpRule, LogRule, ProportionalFair, RoundRobin
from mgmw_gym.schedulers.drift_plus_penalty import DriftPlusPenalty
from mgmw_gym.schedulers.greedy import GMM, BacklogGreedy, DistributedMGMW, RandomMaximal
from mgmw_gym.schedulers.learned.biased import BiasedMaxWeight
from mgmw_gym.schedulers.learned.neural_policy import NeuralPolicy
from mgmw_gym.schedulers.learned.shared import SharedPolicy
from mgmw_gym.schedulers.linq import FlashLinQ, FPLinQ, ITLinQ, ITLinQPlus
from mgmw_gym.schedulers.max_weight import LocalSearch, MaxWeight
from mgmw_gym.schedulers.mgmw import MGMW
from mgmw_gym.schedulers.own_weights import from_weights
from mgmw_gym.schedulers.power import PowerMaxWeight
from mgmw_gym.schedulers.power_control import WMMSE, FullPower
from mgmw_gym.schedulers.randomised import QCSMA, PickAndCompare
from mgmw_gym.schedulers.registry import make_scheduler, scheduler_names
from mgmw_gym.schedulers.shield import Shield

__all__ = [
    "GMM",
    "MGMW",
    "QCSMA",
    "WMMSE",
    "BacklogGreedy",
    "BiasedMaxWeight",
    "CMu",
    "DistributedMGMW",
    "DriftPlusPenalty",
    "EarliestDeadline",
    "ExpRule",
    "FPLinQ",
    "FlashLinQ",
    "FullPower",
    "ITLinQ",
    "ITLinQPlus",
    "LocalSearch",
    "LogRule",
    "MaxWeight",
    "NeuralPolicy",
    "OldestFirst",
    "PickAndCompare",
    "PowerMaxWeight",
    "ProportionalFair",
    "RandomMaximal",
    "RoundRobin",
    "Scheduler",
    "SharedPolicy",
    "Shield",
    "ShortestPathBackpressure",
    "from_weights",
    "make_scheduler",
    "scheduler_names",
]
