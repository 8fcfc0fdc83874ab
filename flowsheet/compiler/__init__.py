"""The passes from a graph of units to explicit state equations, one to a file."""
