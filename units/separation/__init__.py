"""Flash drums and columns."""
