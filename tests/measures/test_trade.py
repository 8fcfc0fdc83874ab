"""Spellings that pint reads in another sense than the trade's. Figures are by definition."""

from datetime import timedelta
from math import pi

import numpy as np
import pandas as pd
import pint
import pytest
from pytest import approx

from flowsheet import FlowsheetWarning, ModelError
from flowsheet.measures import Restatement, si_measure, to_si, to_si_array

GALLON = 231 * 0.0254**3
BARREL, DAY = 42 * GALLON, 86400


@pytest.fixture(scope="module", params=["", "~P"])
def theirs(request):
    registry = pint.UnitRegistry()
    registry.formatter.default_format = request.param
    return registry


@pytest.mark.parametrize(
    ("measure", "si", "names"),
    [
        ("m^3/s", BARREL / DAY, "bbl/d bbls/day barrel/day barrels/day BPD bopd"),
        ("m^3/s", 1e3 * BARREL / DAY, "kbbl/day kbpd kbd"),
        ("m^3/s", 1e6 * BARREL / DAY, "MMbbl/d mmbbl/d"),
        ("m^3/s", 1e6 * GALLON / DAY, "MGD MMgal/d"),
        ("m^3/s", 4.54609e-3 / 60, "igpm"),
        ("m^3/s", 1 / 3600, "am3/h Am³/h"),
        ("m^3", 1e-12, "nL"),
        ("kg/s", 1e6 / DAY, "kt/d ktonne/day"),
        ("Pa*s", 1e-3, "cP cp mPas"),
        ("Pa", 98066.5 + 101325, "kg/cm2g kgf/cm²(g) atg"),
        ("J", 1, "Nm"),
        ("m", 25.4e-6, "mil"),
        ("1", 1e-9, "ppb ppbv"),
        ("1", 0.01, "pct mol% wt% %w/w"),
        ("1/s", 1 / 60, "rpm RPM rev/min r/min cycles/min revolutions_per_minute"),
        ("1/s", 1, "Hz rps rev/s"),
        ("rad/s", 2 * pi, "Hz rps rev/s"),
        ("rad/s", 2000 * pi, "kHz"),
        ("rad", 2 * pi, "turn rev"),
        ("m^3", 1e-6, "mL/rev"),
    ],
)
def test_the_trades_sense(measure, si, names):
    for name in names.split():
        assert to_si(f"1 {name}", measure, "x") == approx(si, rel=1e-12, abs=0), name


@pytest.mark.parametrize(
    ("cause", "names"),
    [
        ("thousand or a million", "Mbbl/d mbbl/d MBPD Mgal/d mgal Mlb/h MBtu/h MBH"),
        ("reference state", "nm3/h nm³/h nm^3/h NM3/h sm3/d kNm3/h MSm3/d m3(n)/h Ncm3/min"),
        ("reference state", "Nl/min ls/min mln/min SCFM MMscfd Mscf/d slm SLPM stb/d"),
        ("ton", "ton/h kton/d Mton mt/h MT/d tph TPD"),
        ("cubed", "Mm3/d Mm³/d km3/d kft3/h mcm/d"),
        ("can mean", "gr/L nl/min ppt kb/d"),
        ("not a known unit", "pa Min phr k c Gal"),
    ],
)
def test_a_spelling_with_two_senses_is_refused(cause, names):
    for name in names.split():
        with pytest.raises(ModelError, match=f"`x`.*{cause}"):
            to_si(f"1 {name}", "", "x")


def test_a_quantitys_turns_count_as_those_of_text(theirs):
    for speed in theirs.Quantity(60, "rpm"), theirs.Quantity(1, "Hz"), theirs("1 turn/s"):
        assert to_si(speed, "1/s", "x") == approx(1)
        assert to_si(speed, si_measure("rad/min", "x"), "x") == approx(2 * pi)
    assert to_si_array(theirs.Quantity([60], "rpm"), "rad/s", "x") == approx([2 * pi])
    assert Restatement(("rpm",)).scale("1/s").factor == approx(60)
    assert Restatement(("Hz",)).scale("rad/s").factor == approx(1 / (2 * pi))


def test_a_quantity_that_pint_has_misread_is_refused(theirs):
    for name in "bbl/day", "kbbl/day", "mt/h", "ton/h", "Mgal/day", "MBtu/h", "nm**3/h":
        with pytest.raises(ModelError, match="`x`"):
            to_si(theirs.Quantity(1, name), "", "x")
    assert to_si(theirs.Quantity(1, "oil_barrel"), "m^3", "x") == approx(BARREL)


def test_a_difference_is_no_absolute_value(theirs):
    rise = theirs.Quantity(30, "degC") - theirs.Quantity(20, "degC")
    for value in rise, "10 delta_degC", "18 Δ°F", "10 delta_K":
        with pytest.raises(ModelError, match=r"`feed\.T`.*absolute temperature"):
            to_si(value, "K", "feed.T")
        assert to_si(value, "delta_K", "x") == approx(10)
        assert to_si(value, "K", "x", difference=True) == approx(10)
    with pytest.raises(ModelError, match="absolute temperature"):
        to_si_array(theirs.Quantity([1, 2], "delta_degC"), "K", "T")
    with pytest.raises(ModelError, match="absolute pressure"):
        to_si("5 psid", "Pa", "feed.p")
    assert Restatement(("delta_degF",)).scale("K").label == "K"


def test_a_share_by_mass_is_no_mole_fraction():
    for text, name in ("10 wt%", "feed.z[A]"), ("0.1 kg/kg", "feed.z[A]"), ("10 vol%", "d.x0[A]"):
        with pytest.raises(ModelError, match="mole fraction"):
            to_si(text, "1", name)
    assert to_si("21 vol%", "1", "air.z[O2]") == to_si("21 wt%", "kg/kg", "u.x[A]") == 0.21


def test_time_spans():
    for span in timedelta(minutes=1.5), pd.Timedelta("90s"), np.timedelta64(90_000, "ms"):
        assert to_si(span, "s", "t") == to_si(span, "", "t") == 90
        assert to_si_array([0, span], "s", "t").tolist() == [0, 90]
    assert to_si(pd.Timedelta(1500, "ns"), "s", "t") == approx(1.5e-6)
    spans = pd.to_timedelta([0, 1, 2], unit="min")
    for times in spans, pd.Series(spans), np.arange(3).astype("m8[m]"):
        assert to_si_array(times, "s", "t").tolist() == [0, 60, 120]
    for span in pd.NaT, np.timedelta64("NaT", "s"), np.timedelta64(1, "M"):
        with pytest.raises(ModelError, match="`t`"):
            to_si(span, "s", "t")
        with pytest.raises(ModelError, match=r"`t\[0\]`"):
            to_si_array(np.array([span]), "s", "t")


def test_a_target_that_fits_no_quantity_is_warned_of():
    among = {"r.c[A]": "mol/m^3", "water.density": "kg/m^3", "r.T": "K", "c.gain": ""}.items()
    Restatement().also("h", "mol/L", "degC", "lb/ft^3", among=among)
    for target, text in ("g/L", "molar mass"), ("kW", "convertible to W"), ("Δ°C", "difference"):
        with pytest.warns(FlowsheetWarning, match=text):
            Restatement().also(target, among=among)
    Restatement().also("g/L", among=[*among, ("u.X", "kg/m^3")])
    Restatement().also("degC", "kW", among=among)
    with pytest.warns(FlowsheetWarning, match="'kW'"):
        Restatement().also("degC", "kW", among=among, only=True)
