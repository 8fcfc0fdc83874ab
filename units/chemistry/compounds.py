"""The compounds whose liquids the package `chemicals` describes in full, as plain numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from casadi import SX

from units.chemistry import correlations as forms
from units.chemistry.correlations import ENDS_AT, Correlation

WATER, HYDROGEN_FLUORIDE = "7732-18-5", "7664-39-3"
# The attributes of a compound that follow temperature, as a reader knows them.
PROPERTIES = {
    "vapour_pressure": "vapour pressure",
    "latent_heat": "latent heat",
    "heat_capacity": "heat capacity",
    "molar_volume": "density",
    "viscosity": "viscosity",
}


class Compound(NamedTuple):
    """`vapour_pressure` and `viscosity` give logarithms. All is in SI, and per mole."""

    name: str
    cas: str
    formula: str
    molar_mass: float
    associates: bool  # in the vapour
    vapour_pressure: Correlation
    latent_heat: Correlation
    heat_capacity: Correlation
    molar_volume: Correlation
    viscosity: Correlation | None


@cache
def register() -> Any:
    """The package's short list of names. Its full one takes seconds to load."""
    from chemicals.identifiers import ChemicalMetadataDB

    return ChemicalMetadataDB(main_db=None, elements=False)


@cache
def described() -> dict[str, str]:
    """The name in Perry's tables of each compound that has all four properties, by CAS number."""
    from chemicals import heat_capacity, phase_change, vapor_pressure, volume

    capacities = (
        heat_capacity.Cp_data_Perry_Table_153_100,
        heat_capacity.Cp_data_Perry_Table_153_114,
    )
    return {
        cas: name.strip()
        for cas, name in vapor_pressure.Psat_data_Perrys2_8["Chemical"].items()
        if cas in phase_change.phase_change_data_Perrys2_150.index
        if any(cas in table.index for table in capacities)
        if cas in volume.rho_data_Perry_8E_105_l.index or cas == WATER
        if entry(cas)  # air is no compound
    }


def entry(cas: str) -> Any:
    """What the list of names has on a compound, if anything."""
    return register().search_CAS(cas, autoload=False)


@cache
def compound(cas: str) -> Compound:
    """One of those that are `described`."""
    from chemicals import heat_capacity, phase_change, vapor_pressure, viscosity, volume

    known, latent = entry(cas), phase_change.phase_change_data_Perrys2_150.loc[cas]
    Tc, mass = float(latent["Tc"]), known.MW / 1000

    def perry(form: Callable[..., SX], row: Any, table: str, *numbers: float) -> Correlation:
        high = row["Tmax"] if form is forms.logarithm else min(row["Tmax"], ENDS_AT * Tc)
        source = f"Perry's 8th ed., table {table}"
        return Correlation(form, (*map(float, numbers),), float(row["Tmin"]), float(high), source)

    def logarithm(table: Any, number: str) -> Correlation:
        row = table.loc[cas]
        return perry(forms.logarithm, row, number, *row["C1":"C5"])

    if cas in (table := heat_capacity.Cp_data_Perry_Table_153_100).index:  # both are per kmol
        capacity = perry(forms.polynomial, table.loc[cas], "2-153", *table.loc[cas, "A":"E"] / 1000)
    else:
        row = heat_capacity.Cp_data_Perry_Table_153_114.loc[cas]
        A, C, D = row[["A", "C", "D"]] / 1000**0.5
        capacity = perry(forms.near_critical, row, "2-153", Tc, A, row["B"] / 1000, C, D)
    if cas == WATER:
        row = volume.rho_data_VDI_PPDS_2.loc[cas]
        numbers = mass, *map(float, row["Tc":"D"])
        size = Correlation(forms.ppds, numbers, 273.16, ENDS_AT * Tc, "VDI Heat Atlas, 2nd ed.")
    else:
        row = volume.rho_data_Perry_8E_105_l.loc[cas]
        size = perry(forms.rackett, row, "2-32", *row["C1":"C4"])
        size = size._replace(high=min(size.high, ENDS_AT * float(row["C3"])))
    viscosities = viscosity.mu_data_Perrys_8E_2_313
    return Compound(
        described()[cas].lower() if described()[cas].isprintable() else known.common_name,
        cas,
        known.formula,
        mass,
        cas == HYDROGEN_FLUORIDE or described()[cas].endswith(" acid"),
        logarithm(vapor_pressure.Psat_data_Perrys2_8, "2-8"),
        perry(forms.watson, latent, "2-150", *latent["Tc":"C4"]),
        capacity,
        size,
        logarithm(viscosities, "2-313") if cas in viscosities.index else None,
    )
