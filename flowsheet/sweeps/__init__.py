"""Many cases of one model, on local cores or on a cluster."""
