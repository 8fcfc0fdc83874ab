"""The guard around a solver's call."""

from flowsheet.interrupts import interruptible

__all__ = ["interruptible"]
