"""What a species is counted in, moles or kilograms, and the measures that follow from that."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from flowsheet import ModelError

AMOUNT = {"mole": "mol", "mass": "kg"}


def checked_basis(basis: object, where: str) -> str:
    """The basis, if it is one."""
    if not isinstance(basis, str) or basis not in AMOUNT:
        raise ModelError(f"`{where}` is 'mole' or 'mass', not {basis!r}.")
    return basis


def coefficient_measure(of_species: str, of_reaction: str) -> str:
    """So much of a species for each unit of a reaction."""
    return "1" if of_species == of_reaction else f"{AMOUNT[of_species]}/{AMOUNT[of_reaction]}"


def rate_measure(basis: str) -> str:
    """That of a reaction's rate."""
    return f"{AMOUNT[basis]}/(m^3*s)"


def constant_measure(basis: str, orders: Mapping[str, float], bases: Mapping[str, str]) -> str:
    """That of k in r = k Π c^order, for a rate on one `basis` and species on theirs."""
    by_mass = sum(n for s, n in orders.items() if bases[s] == "mass")
    return _constant_measure(basis, sum(orders.values()), by_mass)


def possible_measures(bases: Iterable[str], orders: Mapping[str, float]) -> list[str]:
    """Those that k may have while the species' bases are unknown. That all in moles is first."""
    by_mass = {0.0}
    for order in orders.values():
        by_mass |= {round(so_far + order, 9) for so_far in by_mass}
    whole = sum(orders.values())
    return [
        _constant_measure(basis, whole, part)
        for basis in bases
        for part in sorted(by_mass, reverse=basis == "mass")
    ]


def _constant_measure(basis: str, order: float, by_mass: float) -> str:
    orders = {"mole": order - by_mass, "mass": by_mass}
    excess = {AMOUNT[each]: round(n - (each == basis), 9) for each, n in orders.items()}
    factors = [(amount, n) for amount, n in excess.items() if n]
    match factors:
        case []:
            return "1/s"
        case [(amount, 1)]:
            return f"m^3/({amount}*s)"
        case [(amount, -1)]:
            return f"{amount}/(m^3*s)"
    return "*".join(f"(m^3/{amount})^{n:g}" for amount, n in factors) + "/s"
