"""A quantity's name as a textbook's symbol, in LaTeX."""

from __future__ import annotations

import re
import unicodedata

from sympy.printing.latex import greek_letters_set

# How textbooks write what the library spells out: the symbol, and its first subscript.
CUSTOMARY = {
    "density": (r"\rho", ""),
    "heat_capacity": ("c", "p"),
    "psat": ("p", r"\mathrm{sat}"),
    "heat": (r"\Delta H", ""),
    "rate": ("r", ""),
    "area": ("A", ""),
    "E_over_R": ("(E/R)", ""),
    "UA": ("(UA)", ""),
    "Cv": ("C", "v"),
    "Ti": ("T", "i"),
    "Td": ("T", "d"),
    "Tt": ("T", "t"),
    "gain": ("K", ""),
    "tau": (r"\tau", ""),
}
ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{} "},
    "\\": r"\backslash ",
    "^": r"\wedge ",
    "~": r"\sim ",
    "-": r"\text{-}",
    "+": "{+}",
    "<": "{<}",
    ">": "{>}",
    "'": r"\text{'}",
}


def differentiated(name: str) -> tuple[str, int]:
    """`der(der(x))` as `x` and 2."""
    order = 0
    while name.startswith("der(") and name.endswith(")"):
        name, order = name[4:-1], order + 1
    return name, order


def derivative(quantity: str, order: int) -> str:
    power = f"^{{{order}}}" if order > 1 else ""
    return rf"\frac{{d{power}{quantity}}}{{dt{power}}}"


def notation(name: str) -> str:
    """`r1.c[A]` as c with the subscripts A and r1."""
    name, order = differentiated(name)
    if order:
        return rf"\left({derivative(notation(name), order)}\right)"
    stem, index = (
        (found[1], found[2])
        if (found := re.fullmatch(r"(.*?\.[^.\[]+)\[(.*)\]", name, re.S))
        else (name, "")
    )
    owner, _, local = stem.rpartition(".")
    letters, digits = (
        (found[1], found[2]) if (found := re.fullmatch(r"([A-Za-z]+)(\d+)", local)) else (local, "")
    )
    if local in CUSTOMARY:
        letters, digits = CUSTOMARY[local]
    elif found := re.fullmatch(r"([A-Za-z])_([A-Za-z0-9]+)", local):  # such as F_max
        letters, digits = found[1], upright(found[2])
    elif letters in greek_letters_set - {"omicron"}:
        letters = "\\" + letters
    elif not (len(letters) == 1 and letters.isascii() and letters.isalpha()):
        letters = upright(letters)
    subscripts = ",".join(
        filter(None, [digits, index and upright(index), owner and upright(owner)])
    )
    return f"{letters}_{{{subscripts}}}" if subscripts else letters


def upright(text: str) -> str:
    """A user's text, which must stay text."""
    return rf"\mathrm{{{''.join(map(_character, text))}}}"


def _character(character: str) -> str:
    words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
    if words[:3] == ["greek", "small", "letter"] and words[3] in greek_letters_set - {"omicron"}:
        return f"\\{words[3]} "
    return ESCAPES.get(character, character if character.isprintable() else r"\ ")
