"""Linear models and what can be learnt from them."""
