"""The state equations as a function in another language, which stands alone."""
