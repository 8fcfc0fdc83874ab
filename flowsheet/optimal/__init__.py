"""Optimal operation: the best run, model predictive control and state estimation."""
