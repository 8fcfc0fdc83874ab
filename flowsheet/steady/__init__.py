"""Steady states: one, all in a range, along a parameter, and the best."""
