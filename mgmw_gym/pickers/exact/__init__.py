"""Exact max-weight as set packing, solved afresh in each slot on the links that have weight.

    resources   Each link needs some resources, such as its nodes. Two links conflict when they need the same one.
    bundles     A slot's problem: bundles of links, each with a weight and its resources.
    merging     Merges resources while that is cheap. That alone solves trees and small clusters.
    branching   Solves each connected part by branch and bound, with bounds from `simplex`.
    solver      Runs these in turn, compiled.
    picker      Hands what takes too long to `matching` (rustworkx) or `integer_program` (HiGHS).

No step changes the greatest total weight that can be reached, and no step uses anything from an earlier slot.
"""
