"""Fluids and reactions."""
