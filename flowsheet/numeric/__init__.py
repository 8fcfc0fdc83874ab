"""A compiled plant as numbers: its functions, loops, limits and start values, and the Point."""
