"""The local picker: an iterated local search for a heavy allocation, with a fixed number of steps.

    link_set    A set of links without conflict, and the moves that change it.
    search      The picker, which starts from the greedy pick or the last slot's allocation, and its search.

The moves are those of solvers for weighted independent sets, such as CHILS: force a link in, remove the links in
conflict with it, then fill the gaps that they leave. Unlike CHILS, the search may keep a lighter set, as
simulated annealing does.
"""
