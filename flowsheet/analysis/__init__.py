"""What is computed from the state equations: points, runs, branches and linear models."""
