"""The N-stage cascade in flowsheet and in its peers. Run it with `python -m benchmarks`."""
