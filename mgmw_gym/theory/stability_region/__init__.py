"""The stability region Λ, and the load of traffic in it. `load` is the entry, and `solver` chooses the method."""
