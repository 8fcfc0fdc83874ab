"""Values as people type them. Expected figures follow from the units' definitions."""

import math
import pickle
import subprocess
import sys
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import casadi
import numpy as np
import pandas as pd
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowsheet.errors import ModelError
from flowsheet.measures import (
    Restatement,
    Scale,
    describe,
    dimension,
    flow_coefficient,
    si_measure,
    to_si,
    to_si_array,
)

INCH, POUND = 0.0254, 0.45359237
GALLON = 231 * INCH**3
PSI = POUND * 9.80665 / INCH**2

SPELLINGS = [
    ("m^3/s", 1e-3, ["60 L/min", "60l/min", "3.6 m3/hr", "3.6 m³/h", "60 lpm", "60 LPM", "1e-3"]),
    ("m^3/s", 1e-3, [" 60\u00a0L / min\n", "６０ ℓ/min", "3 600 L/h", "60 litres per minute"]),
    ("m^3/s", 1e-3, ["60 L min-1", "60 L·min⁻¹", "60 L*min**-1", "3.6 ㎥/h", "1\u200b [L/s]"]),
    ("m^3/s", 15 * GALLON / 60, ["15 gpm", "15 gal/min"]),
    ("m^3/s", (12 * INCH) ** 3 / 60, ["1 cfm"]),
    ("m^3", 42 * GALLON, ["1 bbl"]),
    ("m^3", 1e-9, ["1 µL", "1 μL", "1 uL"]),
    ("m^2", 28e-4, ["28 cm2", "28cm²"]),
    ("m", 1.5 * INCH, ["1½ in", "1 1/2 in", "3/2 inch"]),
    ("K", 298.15, ["25 °C", "25°C", "25 ℃", "25 ºC", "25° C", "25 deg C", "25 C", "25 Celsius"]),
    ("K", 298.15, ["77 degF", "77 F", "77 ℉", "536.67 R", "298.15 °K", "25 degrees Celsius"]),
    ("K", 233.15, ["−40 °C", "-40 °F", "– 40 degC", "-40 °c", "-40oC"]),
    ("delta_K", 5, ["5 °C", "9 degF", "5 K", "5 Δ°C", "5 delta_degC"]),
    ("J", 1055.056e6, ["1 MMBtu", "1e6 btu"]),
    ("K/s", 1, ["60 °C/min", "108 F/min"]),
    ("Pa", 301325, ["2 barg", "2 bar(g)", "2 bar g", "200 kPag", "200 kPa (gauge)"]),
    ("Pa", 30 * PSI + 101325, ["30 psig", "30 PSIG"]),
    ("Pa", 30 * PSI, ["30 psia", "30 psi"]),
    ("Pa", 1e5, ["1 bara", "10^5 Pa", "10⁵ Pa", "1 x 10^5 N/m2"]),
    ("Pa", 9.80665, ["1 mmH2O", "1 mm H₂O"]),
    ("delta_Pa", 2e5, ["2 barg"]),
    ("Pa*s", 1e-3, ["1 cP", "1 mPa.s", "1 mPa s"]),
    ("1/s", 1.2e9, ["1.2e9 1/s", "7.2e10 /min", "7.2e10/min", "7.2E+10 min^-1"]),
    ("1/s", 5 / 360, ["5/6 1/min", "5/6 /min", "5/6/min", "⅚ min⁻¹"]),
    ("1/s", 1, ["60 rpm", "1/s", "1 1/s"]),
    ("rad/s", 2 * math.pi, ["60 rpm"]),
    ("J/mol", 5e4, ["5×10⁴ J/mol", "5*10**4 J/mol", "50 kJ/gmol", "5·10^(4) J mol-1"]),
    ("J/(kg*K)", 4200, ["4.2 kJ/(kg K)", "4.2 kJ/kg/K", "4.2 kJ/kg K", "4.2 kJ/kg·°C"]),
    ("J/(kg*K)", 4200, ["4.2 kJ/kg*K", "4.2 kJ/kg-C", "4.2 kJ/kg°C", "4.2 J g⁻¹ K⁻¹"]),
    ("J/(kg*K)", 4186.8, ["1 Btu/(lb °F)", "1 BTU/lbm-F"]),
    ("W/(m^2*K)", 500, ["500 W/m2K", "0.5 kW/m²·K", "500 W/m2-K"]),
    ("mol/s", 1, ["3.6 kmol/h", "3.6 kg-mol/h"]),
    ("mol", 1000 * POUND, ["1 lbmol", "1 lb-mol"]),
    ("kg/mol", 0.018, ["18 g/mol", "18 g mol-1", "18 g mol⁻¹", "18 lb/lbmol"]),
    ("mol/m^3", 1000, ["1 M", "1 mol/L", "1000 mM"]),
    ("(m^3/mol)^0.5/s", 1e-3**0.5 / 60, ["1 (L/mol)^(1/2)/min", "1 M^-0.5 min^-1"]),
    ("m^3/s/Pa^0.5", GALLON / 5 / PSI**0.5, ["12 gpm/psi^0.5", "12 gpm/sqrt(psi)", "12 gpm/√psi"]),
    ("1", 0.5, ["50 %", "50%", "1/2", ".5", "50 percent", "500000 ppm", "50 mol%"]),
    ("C/mol", 96485, ["96485 C/mol"]),
    ("", 298.15, ["25 degC"]),
]


@pytest.fixture(scope="module")
def theirs():
    registry = pint.UnitRegistry(system="cgs")
    registry.define("bucket = 10 * liter")
    return registry


@pytest.mark.parametrize(
    ("text", "measure", "si"),
    [(text, measure, si) for measure, si, texts in SPELLINGS for text in texts],
)
def test_text_is_read_as_it_is_typed(text, measure, si):
    # The ISO Btu differs from the steam tables' in the seventh digit.
    assert to_si(text, measure, "x") == pytest.approx(si, rel=1e-6 if "lb" in text else 1e-13)


@pytest.mark.parametrize(
    "value", [2, 2.0, np.float32(2), np.int64(2), np.array(2.0), Fraction(2), Decimal(2)]
)
def test_plain_numbers_are_si(value):
    number = to_si(value, "K", "x")
    assert type(number) is float and number == 2


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("3,600 L/h", "comma is ambiguous"),
        ("1,5 L/h", "comma is ambiguous"),
        ("1.200.000 L/h", "one number"),
        ("2 3 L/h", "one number"),
        ("2-3 L/h", "one number"),
        ("9**9**9 m", "no arithmetic"),
        ("10^9^9 m", "no arithmetic"),
        ("1 m^9^9^9", "makes no sense"),
        ("1 m^1e999999999", "exponent"),
        ("1 ((m^99)^99)^99", "exponent"),
        ("1 Ym^99", "too large"),
        ("1e999999999 L/h", "too large"),
        ("1e308 km^3/s", "finite"),
        ("1/0 L/h", "divides by zero"),
        pytest.param("1" * 10**6, "longer than", id="megabyte"),
        pytest.param("1 " + "(" * 198, "incomplete", id="brackets"),
        pytest.param(10**5000, "too large", id="integer"),
        ("__import__('os').getcwd()", "begin with a number"),
        ("L/min", "begin with a number"),
        ("", "begin with a number"),
        ("60 L/", "incomplete"),
        ("60 kg/s", "wrong dimension.*kg/s.*m\\^3/s"),
        ("60 blorps", "`blorps` is not a known unit"),
        ("60 Kg/s", "Did you mean `kg`"),
        ("60 scfm", "reference state"),
        ("60 Nm3/h", "reference state"),
        ("3 dB", "not a linear unit"),
        (math.nan, "not a number"),
        (math.inf, "finite"),
        (None, "must be a number"),
        (1j, "real"),
        (np.timedelta64(5, "m"), "number"),
        ([1.0], "single value"),
        (np.ones(2), "single value"),
        (casadi.SX.sym("x"), "drive"),
    ],
)
def test_refusals_name_the_quantity_and_the_cause(value, cause):
    with pytest.raises(ModelError, match=f"`feed.F`.*{cause}") as refusal:
        to_si(value, "m^3/s", "feed.F")
    assert len(str(refusal.value)) < 300


def test_open_ranges_may_be_infinite():
    assert to_si(-math.inf, "K", "x", infinite=True) == -math.inf
    assert to_si("inf °C", "K", "x", infinite=True) == math.inf
    with pytest.raises(ModelError):
        to_si(math.nan, "K", "x", infinite=True)


def test_a_step_has_no_offset(theirs):
    assert to_si("-9 °F", "K", "x", difference=True) == pytest.approx(-5)
    assert to_si("1 barg", "Pa", "x", difference=True) == 1e5
    assert to_si(theirs.Quantity(5, "degC"), "K", "x", difference=True) == 5


def test_quantities_come_from_any_registry(theirs):
    assert to_si(6 * theirs("bucket/min"), "m^3/s", "x") == pytest.approx(1e-3)
    assert to_si(theirs.Quantity(77, "degF"), "K", "x") == pytest.approx(298.15)
    assert to_si(theirs.Quantity(4.2, "kJ/kg/degC"), "J/(kg*K)", "x") == pytest.approx(4200)
    assert to_si(theirs.Quantity(50, "percent"), "1", "x") == 0.5
    assert to_si(theirs.Quantity(2), "1", "x") == 2
    with pytest.raises(ModelError, match=r"`x`.*wrong dimension"):
        to_si(theirs.Quantity(2), "K", "x")
    with pytest.raises(ModelError, match=r"`x`.*single value"):
        to_si(theirs.Quantity([1, 2], "K"), "K", "x")


PIECES = [*"0129.-+e/*^() ·°%²⁻√½_,", "m", "L", "degC", "barg", "delta_", "sqrt", "nan", "g_e"]
PIECES += ["rpm", "rev", "^99", "k", "M", "bbl", "nm", "3", "dB", "Δ"]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    for value, measure in (text, ""), (f"1 {text}", ""), (f"1 {text}", "rad/s"):
        try:
            assert math.isfinite(to_si(value, measure, "x"))
        except ModelError as error:
            assert "`x`" in str(error)
    with suppress(ModelError):
        assert Restatement((text,)).scale(si_measure(text, "x")).factor > 0


@pytest.mark.parametrize(
    "piece", ["9**", "(", "√", "m^9", "m/", " ", "⁹", "ﷺ", "delta_", "rev^99*"]
)
@pytest.mark.parametrize("count", [20, 95, 190, 10**5])
def test_long_and_deep_text_is_read_or_refused(piece, count):
    try:
        assert math.isfinite(to_si(f"1 {piece * count}m", "", "x"))
    except ModelError as error:
        assert "`x`" in str(error)


def test_arrays(theirs):
    for times in (
        [0, "1 min", theirs("2 min")],
        range(0, 121, 60),
        np.array([0, 60, 120]),
        pd.Series(["0 s", "1 min", "2 min"], index=[7, 8, 9]),
        pd.Series([0.0, 60, 120]),
        theirs.Quantity([0, 1, 2], "min"),
    ):
        assert to_si_array(times, "s", "t").tolist() == [0, 60, 120]
    warm = theirs.Quantity([0, 5], "degC")
    assert to_si_array(warm, "K", "T") == pytest.approx([273.15, 278.15])
    assert to_si_array(warm, "K", "T", difference=True) == pytest.approx([0, 5])


def test_a_bad_element_is_refused_by_position(theirs):
    for times in ([0, "1 kg"], np.array([0, np.nan]), theirs.Quantity([0, np.inf], "s"), [0, [1]]):
        with pytest.raises(ModelError, match=r"`t\[1\]`"):
            to_si_array(times, "s", "t")
    for times in (5, "5 s", None, np.ones((2, 2)), {0: 1}, theirs("5 s"), casadi.SX.sym("x")):
        with pytest.raises(ModelError, match=r"`t`.*sequence"):
            to_si_array(times, "s", "t")


def test_flow_coefficients():
    kv = flow_coefficient(10, "Kv", trade=True)
    assert kv * math.sqrt(1e5) * 3600 == pytest.approx(10)
    assert flow_coefficient("10 m3/h", "Kv", trade=True) == pytest.approx(kv)
    assert flow_coefficient("10", "Kv", trade=True) == kv
    assert flow_coefficient(1e-4, "Cv", trade=False) == 1e-4
    for trade in (True, False):  # the handbooks' Kv = 0.865 Cv
        us = flow_coefficient("10 gpm/psi^0.5", "Cv", trade=trade)
        assert us / kv == pytest.approx(0.865, abs=5e-4)
    with pytest.raises(ModelError, match=r"`v\.Cv`.*gpm/psi"):
        flow_coefficient("12 gpm", "v.Cv", trade=False)


def test_si_measures():
    for measure in ("", "1", "delta_K", "m^3/s/Pa^0.5", "J/(kg*K)", "(m^3/mol)^0.5/s"):
        assert si_measure(measure, "x") == measure
    others = {"L/min": "m^3/s", "degC": "K", "delta_degF": "delta_K", "barg": "Pa", "%": "1"}
    assert {measure: si_measure(measure, "x") for measure in others} == others
    for measure in ("blorps", "m^", 5, None, ["m"]):
        with pytest.raises(ModelError, match=r"`tank\.x`"):
            si_measure(measure, "tank.x")


def test_dimensions():
    assert dimension("") is None
    assert dimension("1") == {}
    assert dimension("delta_Pa") == {"kg": 1, "m": -1, "s": -2}
    assert dimension(f"m^{1 / 3:g}") == {"m": Fraction(1, 3)}
    for measure in ("1", "1/s", "W", "Pa", "J/mol", "W/K", "kg/m^3", "mol/(m^3*s)", "W/(m^2*K)"):
        assert describe(dimension(measure)) == measure


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.dictionaries(
        st.sampled_from(["kg", "m", "s", "mol", "K", "A"]),
        st.fractions(-4, 4, max_denominator=6).filter(bool),
    )
)
def test_a_description_reads_back_as_its_dimension(exponents):
    assert dimension(describe(exponents)) == exponents


def test_restatement_follows_dimensions():
    restated = Restatement().also("min", "mol/L")
    assert restated.time == restated.scale("s") == Scale(1 / 60, 0, "min")
    assert restated.scale("mol/m^3") == Scale(1e-3, 0, "mol/L")
    assert restated.scale("m^3/s") == Scale(1, 0, "m^3/s")
    assert restated.scale("delta_K") == Scale(1, 0, "K")
    assert restated.scale("") == restated.scale("1") == Scale(1, 0, "")
    assert restated.also("h").targets == ("h", "mol/L")
    assert pickle.loads(pickle.dumps(restated)) == restated


def test_offsets_apply_to_values_only():
    restated = Restatement(("degF", "barg"))
    for measure, si, shown in (("K", 373.15, 212), ("Pa", 301325, 2)):
        scale = restated.scale(measure)
        assert si * scale.factor + scale.offset == pytest.approx(shown)
        assert restated.scale(measure, difference=True) == restated.scale(f"delta_{measure}")
    assert restated.scale("delta_K").offset == 0
    assert restated.scale("delta_Pa") == Scale(1e-5, 0, "bar")
    assert restated.scale("J/m^3") == Scale(1, 0, "J/m^3")


@pytest.mark.parametrize("targets", [("min", "h"), ("blorps",), ("",), (60,), (["min"],)])
def test_bad_targets_are_refused(targets):
    with pytest.raises(ModelError, match="Give"):
        Restatement().also(*targets)


def test_si_needs_no_pint():
    program = """
import sys
from flowsheet.measures import *
to_si(1, "K", "x"), to_si_array([1.0], "s", "t"), flow_coefficient(1, "Kv", trade=True)
si_measure("J/(kg*delta_K)", "x"), describe(dimension("W/Pa^0.5")), Restatement().time
assert "pint" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
