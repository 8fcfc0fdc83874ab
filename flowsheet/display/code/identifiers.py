"""Users' names as identifiers that Python, MATLAB and Octave all take, and as comments."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flowsheet.show.spelling import spelled

LONGEST = 63 - len("d_")  # MATLAB's limit, which a state's derivative must keep too
# Every identifier has an underscore. These are the only keywords that have one, all Octave's.
_KEYWORDS = ("end_try_catch", "end_unwind_protect", "unwind_protect", "unwind_protect_cleanup")


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """`r1.c[A]` as `r1_c_A`. They are distinct, also with `d_` before any of them."""
    found: dict[str, str] = {}
    taken: set[str] = set(_KEYWORDS)
    for name in dict.fromkeys(names):
        words, number = _words(name), 1
        candidate = _shortened(words)
        while not taken.isdisjoint((candidate, f"d_{candidate}")):
            number += 1
            candidate = _shortened(f"{words}_{number}")
        taken |= {candidate, f"d_{candidate}"}
        found[name] = candidate
    return found


def is_plain(name: str, identifier: str) -> bool:
    """Whether a reader can tell the name from its identifier."""
    return re.sub(r"[.[,]", "_", name.replace("].", ".").removesuffix("]")) == identifier


def harmless(text: str) -> str:
    """One line of ASCII, which can end neither a comment nor a docstring."""
    return text.encode("unicode_escape").decode().replace('"', r"\x22")


def _words(name: str) -> str:
    text = "".join(c if c.isascii() else spelled(c) for c in name).replace("+", "_plus_")
    words = "_".join(re.findall("[A-Za-z0-9]+", text))
    words = words if words[:1].isalpha() else f"n{words}"
    return words if "_" in words else f"{words}_"


def _shortened(words: str) -> str:
    """The end says which quantity it is, so the middle goes."""
    half = LONGEST // 2
    return words if len(words) <= LONGEST else f"{words[:half]}_{words[-half:]}"
