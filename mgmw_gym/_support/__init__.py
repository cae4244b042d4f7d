"""Utilities for the whole package: checks of input, files, figures, compilation, threads, HiGHS."""
