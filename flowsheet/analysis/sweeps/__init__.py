"""What a sweep needs in other processes: on local workers, and on a cluster."""
