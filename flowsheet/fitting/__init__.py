"""Measured data, and fitting a plant to it."""
