"""A whole plant for a reader: its equations, its diagram and its report."""
