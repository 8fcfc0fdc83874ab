"""The trade's spellings: those that pint lacks or reads otherwise, and those with two senses."""

from __future__ import annotations

import re

from flowsheet.measures.grammar import Unreadable


def _alike(names: str, meaning: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), meaning)


# In small or capital letters. To pint a cfm is a centifermi, and a barrel holds 31.5 gallons.
_ANY_CASE = {
    **_alike("gpm usgpm", "gallon/min"),
    "igpm": "imperial_gallon/min",
    "gph": "gallon/h",
    "gpd": "gallon/day",
    "mgd": "megagallon/day",
    "mmgal": "megagallon",
    "lpm": "L/min",
    "lph": "L/h",
    "lps": "L/s",
    **_alike("cfm acfm", "ft^3/min"),
    **_alike("cfh acfh", "ft^3/h"),
    "cfs": "ft^3/s",
    "fpm": "ft/min",
    **_alike("bbl bbls barrel barrels", "oil_barrel"),
    **_alike("kbbl kbbls kilobarrel kilobarrels", "kilooil_barrel"),
    **_alike("mmbbl mmbbls megabarrel megabarrels", "megaoil_barrel"),
    **_alike("bpd bopd", "bbl/day"),
    "bph": "bbl/h",
    **_alike("kbpd kbd", "kbbl/day"),
    "mmbpd": "MMbbl/day",
    "tph": "ton/h",
    "tpd": "ton/day",
    "lbm": "lb",
    "mmlb": "megapound",
    **_alike("gmol gmole", "mol"),
    **_alike("kgmol kgmole", "kmol"),
    **_alike("lbmol lbmole", "mol*lb/g"),
    "btu": "british_thermal_unit",
    "kbtu": "kiloBtu",
    "mmbtu": "megaBtu",
    "psi": "pound_force_per_square_inch",
    "psid": "delta_psi",
    "ata": "technical_atmosphere",
    "torr": "torr",
    **_alike("mmwc mmwg", "mmH2O"),
    **_alike("inwc inwg", "inH2O"),
    **_alike("ppmv ppmw", "ppm"),
    **_alike("ppb ppbv ppbw", "ppm*permille"),
    "pct": "percent",
    **_alike("rev revs", "turn"),
    "rpm": "turn/min",
    "rps": "turn/s",
    **_alike("degk kelvin", "K"),
    **_alike("degc celsius", "degC"),
    **_alike("degf fahrenheit", "degF"),
}
_THIS_CASE = {"cp": "cP", "cst": "cSt", "mPas": "mPa*s", "Pas": "Pa*s", "Nm": "N*m"}
_THIS_CASE |= _alike("mil mils", "thou")

_STANDARD = "a standard volume depends on its reference state. Give the actual volume, or moles"
_TON = "a ton is ambiguous. Write `tonne`, `short_ton` or `long_ton`"
_MILLE = "its M can mean a thousand or a million. Write "
_CUBE = "its prefix may count cubes, or be cubed itself. Give it in m^3 or ft^3, as in '5e3 m^3'"
_TWO_SENSES = {
    r"(?i:(?:k|mm?|kilo|mega)?tons?)": _TON,
    r"mt|MT|mmt|MMT": "it can mean a metric ton, or have a prefix. Write `tonne` or `megatonne`",
    r"(?i:mbtu|mbh)": _MILLE + "`kBtu` or `MMBtu`",
    r"(?i:mbbls?|mbpd|mbd)": _MILLE + "`kbbl` or `MMbbl`",
    r"(?i:mgals?)": _MILLE + "`kgal` or `MMgal`",
    r"(?i:mlbs?)": _MILLE + "`klb` or `MMlb`",
    r"(?i:[kmb]{0,2}scf[mhd]?|sccm|[sn]lp?[mh]|stb)|N[lL]|Nm[lL]|[sS][lL]|m?l[sn]": _STANDARD,
    r"(?i:[km]?[ns][cd]?m)_cubed": _STANDARD,
    r"nl": "it can mean a normal litre or a nanolitre. Give the actual volume, or write `nL`",
    r"km_cubed|mcm|MCM": _CUBE,
    r"gr": "it can mean a gram or a grain. Write `g` or `grain`",
    r"cwt": "a hundredweight is 100 or 112 pounds. Give it in `lb`",
    r"ppt": "it can mean parts per thousand or per trillion. Write `‰`, or a plain number",
    r"b|kb|mb": "it can mean a barrel or a bar. Write `bbl` or `bar`",
}
_FALSE_CUBES = {"nm": _STANDARD} | _alike("Mm MMm Gm kft Mft MMft", _CUBE)

# What a pint quantity holds when its maker wrote `bbl`, `ton`, `mt`, `Mgal` or `MBtu`.
_MISREAD = {
    r"(?:kilo|mega|milli)?barrel": "pint's barrel holds 31.5 gallons, and the trade's 42. "
    "Write `oil_barrel`",
    r"(?:kilo|mega)?ton": "pint's ton is the short one. Write `tonne`, or convert it to `lb`",
    r"millimetric_ton": "pint's `mt` is a thousandth of a tonne. Write `tonne`",
    r"(?:mega|milli)(?:gallon|pound|british_thermal_unit)": "to pint an M is a million, and to "
    "the trade a thousand. Give it with no prefix",
}

# A prefix on any other unit is an accident of spelling: `pa` is no picoyear, nor `Min` a megainch.
TAKE_PREFIXES = frozenset(
    """meter gram second ampere kelvin mole candela liter metric_ton newton pascal bar joule watt
    hertz radian volt ohm coulomb farad siemens henry tesla weber poise stokes calorie watt_hour
    electron_volt molar torr dalton katal enzyme_unit gray sievert becquerel curie darcy meter_Hg
    meter_H2O force_gram standard_atmosphere volt_ampere ampere_hour lumen lux dyne erg gauss
    pound_force_per_square_inch""".split()  # noqa: SIM905
)


def definition(name: str) -> str | None:
    """What a name of the trade stands for. One with two senses is refused."""
    for pattern, cause in _TWO_SENSES.items():
        if re.fullmatch(pattern, name):
            raise Unreadable(cause)
    meaning = _THIS_CASE.get(name) or _ANY_CASE.get(name.lower())
    return None if meaning == name else meaning


def refuse_false_cube(name: str) -> None:
    """Refuse a length whose cube the trade reads otherwise: nm³ is a normal cubic metre."""
    if name in _FALSE_CUBES:
        raise Unreadable(_FALSE_CUBES[name])


def refuse_misread(powers: dict[str, float]) -> None:
    """Refuse a pint quantity's units if they are what pint makes of one of the trade's."""
    for name, exponent in powers.items():
        for pattern, cause in _MISREAD.items():
            if re.fullmatch(pattern, name):
                raise Unreadable(cause)
        if exponent == 3 and len(powers) > 1:
            refuse_false_cube({"nanometer": "nm", "megameter": "Mm"}.get(name, ""))
