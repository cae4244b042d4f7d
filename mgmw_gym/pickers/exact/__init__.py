"""The exact picker, which finds an allocation of the greatest total weight. `layout` chooses between two methods.

A *circuit* is a dynamic programme that is laid out once, by `circuit` or `elimination`, and evaluated in each slot.
Otherwise the slot is a *packing* problem on the links that have weight, which is solved afresh:

    elimination  Also lists the resources that each link needs. Two links conflict when they need the same one.
    bundles      States the problem, and merges resources while that is cheap. That alone solves trees.
    branching    Solves each connected part by branch and bound, with bounds from the simplex method.
    solver       Runs these in turn, compiled.
    packing      Hands what takes too long to rustworkx or HiGHS.

No step changes the greatest total weight that can be reached, and no step uses anything from an earlier slot.
"""
