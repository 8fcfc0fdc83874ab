"""The state equations as a textbook would print them. Importing its files loads SymPy."""

from typing import Any

Expr = Any  # SymPy ships no types
