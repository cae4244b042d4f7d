"""Rate regions of multiuser links (Section V of the paper).

Give a link a region in place of fixed rates, and schedulers may use any point of it in each slot.
"""

from mgmw_gym.model.rate_regions import GaussianBC, GaussianMAC, Region, Tabulated

__all__ = ["GaussianBC", "GaussianMAC", "Region", "Tabulated"]
