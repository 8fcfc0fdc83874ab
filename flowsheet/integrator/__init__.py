"""The integrator: its core in C, how that is built and called, and a plant as its data."""
