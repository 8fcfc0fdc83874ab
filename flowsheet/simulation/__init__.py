"""Runs in time: signals, integration, events, dead times and their results."""
