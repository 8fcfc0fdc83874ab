"""Tanks, reactors, exchangers, and what heats them."""
