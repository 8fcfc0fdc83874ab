"""Text for a console that lacks some characters, as a redirected one does on Windows."""

from __future__ import annotations

import sys
import unicodedata

SPELLINGS = {
    "→": "->",
    "↔": "<->",
    "⇌": "<=>",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "°": "deg",
    "√": "sqrt ",
    "Σ": "sum",
    "²": "^2",
    "³": "^3",
}


def printable(text: str) -> str:
    """The text, with a stand-in for each character that `print` could not write."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (c for c in set(text) if not c.encode(encoding, "ignore").decode(encoding))
    return text.translate({ord(character): spelled(character) for character in lacking})


def spelled(character: str) -> str:
    """A character in ASCII: → as `->`, é as `e`, α as `alpha`, and else its escape."""
    simpler = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
    if words[:1] == ["greek"] and words[2:3] == ["letter"] and len(words) == 4:
        simpler = words[3] if character.islower() else words[3].title()
    return SPELLINGS.get(character) or simpler or ascii(character)[1:-1]
