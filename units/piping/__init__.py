"""Valves, pumps and pipes."""
