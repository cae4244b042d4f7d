"""The formulas of `BiasedMaxWeight`."""
