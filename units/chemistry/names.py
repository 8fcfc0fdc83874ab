"""From what a user calls a compound to its CAS number, with no guess.

The synonyms in `chemicals` hold trade names, mixtures and errors, and its own search takes "xylene"
for o-xylene. So only a compound's chief names count, and the synonyms merely suggest.
"""

from __future__ import annotations

import re
from collections import Counter
from difflib import get_close_matches
from functools import cache

from flowsheet import ModelError
from units.chemistry.compounds import compound, described, entry, register

# Short and older names that mean one compound wherever they are used.
CUSTOMARY = {
    "DCM": "dichloromethane",
    "DMF": "N,N-dimethylformamide",
    "DMSO": "dimethyl sulfoxide",
    "EtOH": "ethanol",
    "IPA": "2-propanol",
    "MEG": "ethylene glycol",
    "MEK": "2-butanone",
    "MeOH": "methanol",
    "MIBK": "4-methyl-2-pentanone",
    "MTBE": "methyl tert-butyl ether",
    "THF": "tetrahydrofuran",
    "ethyl alcohol": "ethanol",
    "isoamyl alcohol": "3-methyl-1-butanol",
    "isooctane": "2,2,4-trimethylpentane",
    "isopropyl alcohol": "2-propanol",
    "methyl alcohol": "methanol",
    "methylene chloride": "dichloromethane",
    "propylene glycol": "1,2-propanediol",
    "tetralin": "1,2,3,4-tetrahydronaphthalene",
    "trichloromethane": "chloroform",
}
# The package gives these to the pure gases, though they are solutions in water.
SOLUTIONS = {"hydrochloric acid", "hydrofluoric acid"}
LOCANTS = re.compile(r"(?<![a-z])(?:[\d,]+|[omp]|n(?:,n)?|cis|trans|sec|tert|alpha)-|^iso")
ATOMS = re.compile(r"([A-Z][a-z]?)(\d*)")
MOST_OFFERED = 6


def cas_number(name: str, where: str) -> str:
    """That of the one compound that a name, a formula or a CAS number can mean."""
    text = name.strip()
    if text in described():
        return text
    if len(found := _by_name().get(_key(text), ())) == 1:
        return next(iter(found))
    atoms = _atoms(text)
    isomers = [cas for cas in described() if atoms and _atoms(entry(cas).formula) == atoms]
    # With two carbons, or one with nitrogen, there are isomers, though the tables may lack them.
    if len(isomers) == 1 and len(text) > 1 and atoms["C"] * (1 + atoms["N"]) <= 1:
        return isomers[0]
    opening = f"`{where}` names {name[:80]!r}, which"
    if len(text) < 2:
        raise ModelError(
            f"{opening} is no compound's name. To give one a short name, pass a mapping, as in "
            f"{{{text or 'E'!r}: 'ethanol'}}."
        )
    if isomers or (isomers := [*found] or _by_stem().get(_key(text), [])):
        raise ModelError(f"{opening} can mean more than one compound. {_offer(isomers)}")
    raise ModelError(f"{opening} {_unknown(text)}")


def _unknown(text: str) -> str:
    is_number = re.fullmatch(r"\d{2,7}-\d\d-\d", text)
    listed = entry(text) if is_number else register().search_name(text.lower(), autoload=False)
    close = get_close_matches(_key(text[:100]), _by_name(), n=4, cutoff=0.7)
    nearest = [cas for key in close for cas in _by_name()[key]]
    if listed and listed.CASs in described():
        return f"is no compound's own name. {_offer([listed.CASs, *nearest])}"
    return (
        f"is not among the {len(described())} compounds whose liquids are known in full. "
        f"{_offer(nearest) if nearest else 'Check the name or the CAS number.'} "
        "For any other, give constant properties to a `Mixture`."
    )


def _offer(numbers: list[str]) -> str:
    *others, last = [
        f"{compound(c).name!r} ({c})" for c in [*dict.fromkeys(numbers)][:MOST_OFFERED]
    ]
    return f"Did you mean {', '.join(others)}{' or ' * bool(others)}{last}?"


def _names(cas: str) -> set[str]:
    known = entry(cas)
    names = {n.lower() for n in (described()[cas], known.common_name, known.iupac_name) if n}
    return names - SOLUTIONS


@cache
def _by_name() -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for cas in described():
        names = _names(cas)
        is_chain = not re.search(r"\d|\((?!=)", entry(cas).smiles)  # no ring, and no branch
        normal = (re.fullmatch(r"(?:1-)?([a-z ]+)", name) for name in names if is_chain)
        for name in names | {f"n-{match[1]}" for match in normal if match}:
            found.setdefault(_key(name), set()).add(cas)
    return found | {_key(short): found[_key(name)] for short, name in CUSTOMARY.items()}


@cache
def _by_stem() -> dict[str, list[str]]:
    """By the names that leave out where a group stands, such as "xylene" and "butanol"."""
    found: dict[str, list[str]] = {}
    for cas in described():
        for stem in {_key(LOCANTS.sub("", name)) for name in _names(cas)}:
            found.setdefault(stem, []).append(cas)
    return found


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("sulph", "sulf"))


def _atoms(formula: str) -> Counter[str]:
    atoms: Counter[str] = Counter()
    for element, number in ATOMS.findall(formula) if not ATOMS.sub("", formula) else ():
        atoms[element] += int(number[:9] or 1)
    return atoms
