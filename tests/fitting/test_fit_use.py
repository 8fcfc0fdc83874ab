"""The call and the result: mistakes, measures, pictures, files and progress."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from fitted_plants import BOD, BOTH, noise, rise
from plants import line
from pytest import approx

import flowsheet
from benchmarks import fitting
from examples import heater_fit
from flowsheet import Data, Experiment, Fit, ModelError, progress
from units import Heater, Surroundings, ThermalMass

T = np.arange(0, 300, 10.0)
KILOWATTS = 1.0 + (T >= 50)
CELSIUS = 20 + 20 * (2 - np.exp(-np.maximum(T - 50, 0) / 40)) + noise(0, 0.1, 30)
MEASURES = {"heater.Q": "kW", "block.T": "degC"}
DATA = Data(T, {"heater.Q": KILOWATTS, "block.T": CELSIUS}, measures=MEASURES)


@pytest.fixture(scope="module")
def block():
    mass = ThermalMass("block", C=1000, T0=300)
    plant = line(mass.wall, Heater("heater", Q=0).wall)
    plant.connect(mass.wall, Surroundings("air", T=300, UA=10).wall)
    return plant.compile(), mass


@pytest.fixture(scope="module")
def fit(block):
    model, mass = block
    free = {mass.C: ("0.1 kJ/K", None), "air.UA": None, mass.T: (0, "100 degC")}
    return model.fit([DATA, DATA], free=free, start="steady", values={"air.T": "20 degC"})


def test_the_values_are_ready_for_other_calls(block, fit):
    assert fit.values == approx({"block.C": 2000, "air.UA": 50, "air.T": 293.15}, rel=0.01)
    point = block[0].steady_state(fit.values | {"heater.Q": "2 kW"})
    assert point["block.T"] == approx(333.15, abs=0.1)


def test_a_fit_is_restated(block, fit):
    shown, T0 = fit.to("degC", "kJ/K", "min"), block[1].T
    assert (shown[T0], shown.measure(T0)) == (approx(fit["block.T"] - 273.15), "degC")
    assert shown.errors == approx(fit.errors | {"block.C": fit.errors["block.C"] / 1000})
    assert shown.interval(T0) == approx(np.subtract(fit.interval(T0), 273.15))
    assert (shown.values, shown.rss) == (fit.values, fit.rss)
    assert shown.runs[1].t == approx(T / 60)
    assert shown.to_pandas().loc["block.C"].tolist() == [
        shown["block.C"],
        shown.errors["block.C"],
        "kJ/K",
    ]
    assert "to 60 readings in 2 experiments" in shown._repr_html_()


def test_the_plot_has_data_model_and_residuals(fit):
    above, below = fit.to("degC", "min").plot().axes
    data, model = above.lines[:2]
    assert data.get_xydata() == approx(np.c_[T / 60, CELSIUS])
    expected = np.interp(T / 60, *model.get_data())
    assert below.lines[0].get_ydata() == approx(CELSIUS - expected, abs=1e-6)
    assert (above.get_ylabel(), below.get_xlabel()) == ("block.T (°C)", "time (min)")
    with pytest.raises(ModelError, match=r"no measurement named `air\.T`"):
        fit.plot("air.T")


def test_a_fit_saves_and_pickles_and_can_still_be_profiled(fit, tmp_path):
    shown = fit.to("degC")
    test = Experiment(DATA, start="steady", values={"air.T": "20 degC"})
    flowsheet.save(tmp_path / "fit.flowsheet", [shown, fit.values, test])
    loaded, values, experiment = flowsheet.load(tmp_path / "fit.flowsheet")
    assert (values, experiment.start, experiment.values) == (fit.values, "steady", test.values)
    assert pickle.loads(pickle.dumps(fit.errors)) == copy.deepcopy(fit.errors) == fit.errors
    interval = shown.interval("air.UA")
    for other in loaded, pickle.loads(pickle.dumps(shown)):
        assert isinstance(other, Fit)
        assert str(other) == str(shown)
        assert other.interval("air.UA") == approx(interval)
        assert other.runs[0]["block.T"] == approx(shown.runs[0]["block.T"])
        assert other.plot().axes


def test_a_start_that_is_a_point_keeps_its_states_and_its_parameters(block):
    model = block[0]
    point = model.steady_state({"air.T": "20 degC", "air.UA": 50, "heater.Q": 1000})
    assert model.fit(DATA, free="block.C", start=point)["block.C"] == approx(2000, rel=0.01)


def test_a_long_fit_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress.Progress, "_is_seen", lambda _: True)
    rise().fit(BOD, free=BOTH).interval("u.b1")
    shown = capsys.readouterr().err
    assert "Fitting" in shown and "Profiling" in shown


def data(t=T, measures=None, **columns):
    return Data(t, {k.replace("_", "."): v for k, v in columns.items()}, measures=measures)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free": ["air.Ua"]}, "Did you mean `air.UA`"),
        ({"free": []}, "`free` lists the names"),
        ({"free": None}, "`free` lists the names"),
        ({"free": ["air.UA", "air.UA"]}, "in `free` twice"),
        ({"free": ["heater.Q"]}, "a column of the data sets it too"),
        ({"free": ["air.wall.Q"]}, "cannot be free: it is a variable"),
        ({"free": {"air.UA": 5}}, "must be a pair"),
        ({"free": {"air.UA": (5, 1)}}, "Give it as `(low, high)`"),
        ({"free": {"air.UA": (-5, -1)}}, "leaves it no room"),
        ({"free": ["block.T"], "steady": True}, "no start value to fit"),
        ({"start": "rest"}, 'or "steady"'),
        ({"hold": "linear"}, "`hold` is True or False"),
        ({"sigma": "same"}, 'or "equal"'),
        ({"sigma": 0}, "must be positive"),
        ({"sigma": "1 bar"}, "sigma of block.T"),
        ({"sigma": {"heater.Q": 1}}, "no measurement in the data"),
        ({"data": []}, "the list is empty"),
        ({"data": pd.DataFrame({"block.T": [1]})}, "`read_data` makes it"),
        ({"data": data(block_t=CELSIUS)}, "`block.t` is nothing in the plant"),
        ({"data": data(heater_Q=T)}, "no measurement to fit"),
        ({"data": [DATA, data(heater_Q=T * np.nan, block_T=T)]}, "In experiment 2: `heater.Q`"),
        ({"data": data(air_UA=10 - T, block_T=T), "free": "block.C"}, "takes `air.UA` to -10"),
        ({"data": data(measures={"block.T": "kW"}, block_T=T)}, "block.T"),
        ({"data": data(T + 1e9, block_T=T)}, "`data.between()` starts the clock"),
        ({"data": data(T - 10, block_T=T)}, "`data.between(0)`"),
        ({"data": data(None, block_T=T)}, "Without `steady=True`, a fit needs times"),
        ({"data": data([5], block_T=[300])}, "too few readings, 1,"),
    ],
)
def test_a_mistake_is_named(block, change, message):
    with pytest.raises(ModelError) as info:
        block[0].fit(**{"data": DATA, "free": ["air.UA"]} | change)
    assert message in str(info.value)


def test_the_result_names_mistakes_too(fit):
    with pytest.raises(KeyError, match=r"Did you mean `air\.UA`"):
        fit["air.Ua"]
    with pytest.raises(KeyError, match=r"Did you mean `air\.UA`"):
        fit.errors["air.Ua"]
    with pytest.raises(ModelError, match=r"between 0 and 1"):
        fit.interval("air.UA", 95)


def test_the_example_finds_what_its_file_says_it_was_made_with():
    columns = {"heater.Q": "Duty", "probe.output": "TI-101"}
    data = flowsheet.read_data(heater_fit.FILE, columns=columns)
    fit = heater_fit.build().fit(data, free=heater_fit.FREE, start="steady")
    for name, truth in zip(heater_fit.FREE, [0.018, 45, 14, 30], strict=True):
        assert fit[name] == approx(truth, abs=2 * fit.errors[name], rel=0)
        assert fit.errors[name] < 0.06 * truth


def test_the_benchmark_races_to_the_answer_of_the_exact_solution():
    assert fitting.error(fitting.ours(fitting.build())()) < 1e-4
    assert fitting.in_pieces(fitting.TRUTH, 1e-6) == approx(fitting.exact(fitting.TRUTH), abs=1e-4)
