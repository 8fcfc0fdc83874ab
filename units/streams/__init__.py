"""Ports, and the units at which streams begin, meet, part and end."""
