"""The `flowsheet` command."""

from flowsheet.command.arguments import main

__all__ = ["main"]
