"""Capacities that change from slot to slot. Every link's rates follow its edges."""
