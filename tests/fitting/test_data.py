"""Measured data as a result: in SI, restated, cut, stored, and driving a run."""

import pickle

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

import flowsheet
from flowsheet import Data, Flowsheet, ModelError
from units import CSTR, Feed, Heater, Liquid, Product


@pytest.fixture
def data():
    columns = {"tank.T": [20, nan, 30, 40], "heater.Q": [0, 4, nan, 8], "x": [1, 2, 3, 4]}
    measures = {"tank.T": "°C", "heater.Q": "kW"}
    return Data([0, 60, 120, 180], columns, measures=measures, notes=["<b>"], name="log.csv")


def test_values_are_si_until_restated(data):
    assert_allclose(data["tank.T"], [293.15, nan, 303.15, 313.15])
    assert [data.measure(name) for name in data] == ["K", "W", ""]
    shown = data.to("min", "degF")
    assert_allclose(shown.to_pandas("tank.T").reset_index().T, [[0, 1, 2, 3], [68, nan, 86, 104]])
    assert "tank.T 68 104 68 104 degF 1" in " ".join(str(shown).split())
    assert "<b>" not in shown._repr_html_()
    assert [panel.get_ylabel() for panel in shown.plot().axes] == [
        *("tank.T (°F)", "heater.Q (W)", "x")
    ]
    with pytest.raises(ModelError, match=r"Did you mean `tank\.T`"):
        data["tank.t"]


def test_a_column_is_converted_for_the_quantity_that_it_serves(data):
    assert_allclose(data._in_si("tank.T", "delta_K"), [20, nan, 30, 40])
    speed = Data([0], {"n": [60]}, measures={"n": "rpm"})
    assert_allclose(speed._in_si("n", "rad/s"), 2 * np.pi)
    with pytest.raises(ModelError, match=r"`heater\.Q` cannot be in 'kW'.*convertible to K"):
        data._in_si("heater.Q", "K")


def test_between_starts_its_clock_at_the_first_time(data):
    assert_allclose(data.between(30, "2 min").t, [30, 90])
    assert_allclose(data.to("min").between(1, 3)["x"], [2, 3, 4])
    assert Data([0.1 + 0.2, 1], {"x": [1, 2]}).between(0.3).t[0] == 0
    with pytest.raises(ModelError, match="from 0 to 180 s"):
        data.between(200, 300)


def test_a_signal_drives_a_run_across_gaps(data):
    water = Liquid("water", density=1000, heat_capacity=4000)
    tank, heater, plant = CSTR("tank", water, V="1 L"), Heater("heater", Q=0), Flowsheet("rig")
    plant.connect(Feed("feed", water, F=0, T=300), tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    model = plant.compile()
    for hold, heat in (True, 4e3 * 120), (False, 2e3 * 60 + 6e3 * 120):
        signal = data.to("min", "kW").signal(heater.Q, hold=hold)
        run = model.simulate(180, start={"tank.T": 300}, inputs={"heater.Q": signal})
        assert run.final["tank.T"] == pytest.approx(300 + heat / 4000)
    with pytest.raises(ModelError, match="wrong dimension"):
        model.simulate(1, start={"tank.T": 300}, inputs={"heater.Q": data.signal("tank.T")})


def test_it_is_saved_and_pickled(data, tmp_path):
    items = [data.to("min", "degC"), Data(None, {"x": [1, 2]}), data.signal("heater.Q")]
    flowsheet.save(tmp_path / "data", items)
    for again in flowsheet.load(tmp_path / "data"), pickle.loads(pickle.dumps(items)):
        assert repr(again) == repr(items)
        assert_allclose(again[0]["tank.T"], [20, nan, 30, 40])
        assert again[2]._measure == "kW"


@pytest.mark.parametrize(
    ("t", "columns", "measures", "words"),
    [
        ([0, 1], {"x": [1]}, None, "1 values, for 2 rows"),
        ([0, 0], {"x": [1, 2]}, None, "position 1"),
        ([0, 1], {"x": [1, np.inf]}, None, "finite"),
        ([0], {"x": [1]}, {"x": "degG"}, "`x` cannot be in 'degG'"),
        ([0], {"x": [1]}, {"y": "K"}, "no column named `y`"),
    ],
)
def test_refusals(t, columns, measures, words):
    with pytest.raises(ModelError, match=words):
        Data(t, columns, measures=measures)
