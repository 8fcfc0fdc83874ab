"""Names, measures, printing and export."""

import pickle
import subprocess
import sys

import casadi
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from pytest import approx
from test_linear_plants import heater, model, rational, record, van_de_vusse, wood_berry

from flowsheet.errors import ModelError, SolveError
from flowsheet.linear.model import LinearModel


def test_a_model_is_immutable_even_after_pickling():
    linear = heater().to("min")
    assert linear.A.item() == approx(-0.6)
    for one in (linear, pickle.loads(pickle.dumps(linear))):
        assert one.Bd.item() == approx(0.6)
        with pytest.raises(ValueError, match="read-only"):
            one.A[0, 0] = 1
        with pytest.raises(AttributeError):
            one.stable = False


def test_channels_are_picked_by_name_symbol_or_list():
    linear = LinearModel(heater()._record, resolve=casadi.SX.name)
    load = linear[casadi.SX.sym("tank.T"), casadi.SX.sym("feed.T")]
    assert (load.inputs, load.disturbances, load.Bd.shape) == (("feed.T",), (), (1, 0))
    assert float(load.gain()) == approx(1)
    several = van_de_vusse()[["D", "A"], ["A_in", "f"]]
    assert several.outputs == ("D", "A")
    assert several.B[0] == approx([4 / 7, 7])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: heater()["tank.t", "feed.T"], "Did you mean `tank.T`"),
        (lambda: heater()["tank.T"], "Pick a channel as"),
        (lambda: heater()["tank.T", []], "at least one input"),
        (lambda: heater(outputs=["y"])["tank.T", "feed.T"], "a state but no output"),
        (lambda: heater().step([-1, 2]), "times from 0"),
        (lambda: heater().step("5 kg"), "5 kg"),
        (lambda: heater().frequency_response([np.nan]), "not a number"),
        (lambda: heater().response([0, 1], {"feed.T": [1, 2, 3]}), "one for each"),
        (lambda: heater(pade=1.5), "whole number"),
        (lambda: wood_berry().margins(), "needs a single channel"),
        (lambda: rational([1], [1, 0]).frequency_response([0, 1]), "infinite at the frequency 0"),
        (lambda: rational([1], [1, 0, 4]).frequency_response(2), "infinite at the frequency 2"),
        (lambda: model(-np.eye(2), [[1, 2], [2, 4]], np.eye(2)).rga(), "singular"),
        (lambda: heater(inputs=["feed_T"]).to_control(), "`feed_T` and `feed.T` would both"),
    ],
)
def test_a_wrong_call_is_explained(call, words):
    with pytest.raises(ModelError, match=words):
        call()


def test_a_response_that_overflows_is_refused():
    with pytest.raises(SolveError, match="shorter time"):
        rational([1], [1, -1]).step(1e4)


def test_restating_scales_differences_and_offsets_only_the_point():
    linear = heater().to("min", "degF", "kW")
    assert linear.B.item() == approx(60 * 1.8 * 1000 / 4e6)
    assert linear.point["tank.T"] == approx(320 * 1.8 - 459.67)
    assert linear.modes()[0].time_constant == approx(100 / 60)
    assert linear.step(["100 s", 5]) == approx(0.045 * (1 - np.exp([-1, -3])))
    assert linear.step("1 h").t[-1] == approx(60)
    assert "time in min" in str(linear)
    assert "kW" in repr(linear.gain())


def test_results_are_arrays_that_also_take_names():
    linear, t = van_de_vusse(), np.linspace(0, 1, 5)
    step = pickle.loads(pickle.dumps(linear.step(t)))
    assert step.shape == (4, 2, 5)
    assert step["B", "f"] == approx(linear["B", "f"].step(t))
    assert step.to_pandas()["B", "f"].to_numpy() == approx(step[1, 0])
    assert type(2 * step) is type(step[0]) is np.ndarray
    assert "f → B" in str(step)
    gain = heater().gain()
    assert gain == approx(2.5e-5)
    assert gain[0, 0] == float(gain) == round(gain, 30)
    assert f"{gain:.1e}" == "2.5e-05"


def test_exports_list_inputs_then_disturbances(tmp_path):
    linear = heater()
    system = linear.to_control()
    assert system.input_labels == ["heater_Q", "feed_T"]
    assert system.state_labels == system.output_labels == ["tank_T"]
    assert system.B[0] == approx([2.5e-7, 0.01])
    assert linear.to_scipy().B[0] == approx([2.5e-7, 0.01])
    assert linear.to_pandas().loc["der(tank.T)", "feed.T"] == 0.01
    linear.to_mat(tmp_path / "heater.mat")
    saved = scipy.io.loadmat(tmp_path / "heater.mat", squeeze_me=True)
    assert (saved["Bd"], saved["disturbances"]) == (0.01, "feed.T")


def test_printing_names_the_pade_states_and_escapes_html():
    linear = rational([1], [1, 1], delay=2, pade=2, states=["<b>"])
    assert linear.states == ("<b>", "pipe.pade[0]", "pipe.pade[1]")
    assert "Padé approximation of order 2" in str(linear)
    assert "<b>" not in linear._repr_html_() + linear.modes()._repr_html_()


def test_a_model_with_no_states_or_no_inputs():
    static = model(np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), [[3]]).to("min")
    assert static.stable and static.controllable and not len(static.poles())
    assert static.step([0, 1]) == approx([3, 3])
    assert str(static.transfer_function()) == "3"
    assert static.margins().gain == np.inf
    assert "D" in str(static)
    alone = model([[-1]], np.empty((1, 0)), [[1]]).to("min")
    assert alone.stable and not alone.controllable and not len(alone.zeros())
    assert alone.gain().shape == (1, 0)
    assert "A" in str(alone)


def test_nine_thousand_states_stay_sparse():
    n = 9000
    A = sp.diags_array([-np.ones(n), np.ones(n - 1)], offsets=[0, -1])
    linear = LinearModel(record(A, sp.eye_array(n, 1), sp.eye_array(n)), sparse=True).to("min")
    assert sp.issparse(linear.A) and linear.A.nnz == 2 * n - 1
    assert len(str(linear).splitlines()) < 200
    last = linear[f"y{n}", "u1"]
    assert float(last.gain()) == approx(1)
    assert last.frequency_response([0.06]) == approx([(1 + 0.001j) ** -n])
    assert last.stable


def test_importing_is_light():
    heavy = {"control", "pandas", "matplotlib", "sympy", "pint", "scipy.signal", "scipy.optimize"}
    code = f"import sys, flowsheet.linear.model; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
