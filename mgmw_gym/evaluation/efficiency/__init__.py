"""Measuring the efficiency ratio of a scheduler, by a search for the traffic that it handles worst."""
