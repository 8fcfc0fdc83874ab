"""Why a file is not opened, in words that follow its name."""

from __future__ import annotations

LARGEST_FILE = 4_000_000_000  # bytes, packed or unpacked
LARGEST_TEXT = 400_000_000  # bytes of all but the arrays, which take several times that in memory

CUT_OFF = "is cut off: its end is missing. Copy it again, or use another copy of it."
FOREIGN = (
    "is not a flowsheet file. `load` opens what `save` wrote, and the first release's pickles."
)


class UnreadableError(Exception):
    """A file is cut off, foreign, newer or too large."""


def refuse_large(size: int, *, of_text: bool = False) -> None:
    """Raise for a size beyond its limit."""
    limit = LARGEST_TEXT if of_text else LARGEST_FILE
    if size > limit:
        what = " of names and plain values" if of_text else ""
        raise UnreadableError(
            f"is too large: it holds {size / 1e6:,.0f} MB{what}, and the limit is "
            f"{limit / 1e6:,.0f} MB. Save fewer results to a file, or fewer output times."
        )
