"""Schedulers whose weights come from a neural network. They need no torch."""
