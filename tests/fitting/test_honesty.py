"""What a fit says of its own worth, and what it does when it cannot succeed."""

import casadi
import numpy as np
import pytest
from fitted_plants import (
    BOD,
    BOD_TIMES,
    BOTH,
    agrees,
    by_hand,
    heated,
    heater,
    lagged,
    noise,
    rise,
    risen,
    series,
)
from plants import sketched
from pytest import approx
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from benchmarks import coverage
from flowsheet import Data, Equation, FlowsheetWarning, Limit, SolveError, der
from flowsheet.fitting import descent
from flowsheet.fitting.experiment import read_request
from flowsheet.fitting.replicas import RunReplica
from flowsheet.integrator import binding

T = np.arange(0, 600, 5.0)
DUTIES = 50.0 * (T // 100 % 2)
HEATER = ["u.Ua", "u.Ub", "u.CH"]


def heater_data(errors):
    return Data(T, {"u.Q": DUTIES, "u.TS": heated(DUTIES, 5, 0.04, 0.06, 6) + errors})


@pytest.mark.parametrize("sigma", [0.1, 0])
def test_parameters_that_make_up_for_each_other_are_named(sigma):
    data = heater_data(noise(0, sigma, len(T)))
    fit, three = (heater().fit(data, free=HEATER + more) for more in (["u.CS"], []))
    assert fit.undetermined == ("u.Ub", "u.CH", "u.CS")
    assert list(fit.errors.values()) == approx(
        [three.errors["u.Ua"], *[np.inf] * 3], rel=1e-2, abs=1e-9
    )
    assert fit["u.Ua"] == approx(three["u.Ua"], rel=1e-7)
    assert fit.notes[0].startswith("The data cannot tell `u.Ub`, `u.CH` and `u.CS` apart")
    assert "undetermined" in str(fit).splitlines()[3]
    assert np.isfinite(fit.correlation).all()
    assert fit.interval("u.CS") == (-np.inf, np.inf)
    assert fit.interval("u.Ua") == approx(three.interval("u.Ua"), rel=1e-5)


def test_a_weak_direction_is_not_an_undetermined_one():
    t = np.linspace(0, 1, 30)
    readings = risen(t, 1e3, 1e-3) + noise(1, 1e-5, 30)
    fit = rise().fit(Data(t, {"u.y": readings}), free=BOTH)
    assert fit.undetermined == ()
    assert fit.correlation[0, 1] < -0.9999999
    agrees(fit, by_hand(lambda *p: risen(t, *p), readings, [1e3, 1e-3]), 0.01)


def test_a_parameter_that_nothing_measured_feels():
    t = np.linspace(0, 5, 12)
    fit = series().fit(
        Data(t, {"u.A": np.exp(-0.7 * t) + noise(2, 0.01, 12)}), free=["u.k1", "u.k2"]
    )
    assert (fit.undetermined, fit["u.k2"]) == (("u.k2",), approx(0.2))
    assert "do not change with `u.k2`" in fit.notes[0]


def test_a_rate_too_fast_for_the_rows_has_only_a_lower_end():
    readings = 200 + np.array([2, -1, 1, -2, 1, -1])
    fit = rise().fit(Data(BOD_TIMES, {"u.y": readings}), free=BOTH)
    assert (fit.undetermined, fit["u.b1"]) == (("u.b2",), approx(200))
    low, high = fit.interval("u.b2")
    shape = risen(BOD_TIMES, 1, low)
    least = readings @ readings - (readings @ shape) ** 2 / (shape @ shape)
    assert (least, high) == (approx(12 * (1 + stats.t.ppf(0.975, 5) ** 2 / 5), rel=1e-3), np.inf)


def test_two_equal_lags_at_the_start_are_parted():
    model = sketched(
        lambda u: [
            Equation("first", u.a * der(u.x), 1 - u.x),
            Equation("second", u.b * der(u.y), u.x - u.y),
        ],
        parameters={"a": 3, "b": 3},
        x=0,
        y=0,
    ).compile()
    t = np.linspace(0, 30, 40)
    exact = 1 - (7 * np.exp(-t / 7) - 2 * np.exp(-t / 2)) / 5
    fit = model.fit(Data(t, {"u.y": exact}), free=["u.a", "u.b"])
    assert sorted(fit.values.values()) == approx([2, 7], rel=1e-6)

    # No two lags rise as late as this, so equal ones do best. The data still hold them close.
    late = 1 - np.exp(-t / 4) * (np.cos(t / 16) + 4 * np.sin(t / 16)) + noise(4, 0.01, 40)
    fit = model.fit(Data(t, {"u.y": late}), free=["u.a", "u.b"], values={"u.a": 1})
    assert fit["u.a"] == approx(fit["u.b"], rel=0.01)
    low, high = fit.interval("u.a")
    assert 2.5 < low < 3.9 < high < 5.5


def test_a_brim_that_is_felt_only_once_it_is_low_enough():
    model = sketched(
        lambda u: [Equation("x", der(u.x), 1), Equation("y", u.y, casadi.fmin(u.x, u.top))],
        parameters={"top": 20},
        x=0,
        y={},
    ).compile()
    t = np.arange(11.0)
    fit = model.fit(Data(t, {"u.y": np.minimum(t, 9.98)}), free="u.top", sigma=0.001)
    assert (fit["u.top"], fit.errors["u.top"]) == approx((9.98, 0.001))


def test_an_estimate_on_a_bound():
    fit = rise().fit(BOD, free={"u.b1": (100, 200), "u.b2": None})
    assert fit["u.b1"] == 200
    (expected,), _ = by_hand(lambda b2: risen(BOD_TIMES, 200, b2), BOD["u.y"], [0.5])
    assert fit["u.b2"] == approx(expected, rel=1e-5)
    assert fit.notes[0].startswith("`u.b1` is on its upper bound, 200.")
    low, high = fit.interval("u.b1")
    assert 100 < low < high == 200


def test_correlated_residuals_are_named_and_independent_ones_are_not():
    white = noise(3, 0.1, len(T))
    assert heater().fit(heater_data(white), free=HEATER).notes == ()
    fit = heater().fit(data := heater_data(lfilter([1], [1, -0.8], white)), free=HEATER)
    misses = data["u.TS"] - heated(DUTIES, 5, *fit.values.values())
    lag_one = misses[1:] @ misses[:-1] / (misses @ misses)
    assert f"of `u.TS` are correlated from row to row, by {lag_one:.2f}" in fit.notes[0]
    assert "too small" in fit.notes[0]


def test_a_known_sigma_sets_the_errors_and_is_doubted_if_the_residuals_belie_it():
    fit = rise().fit(BOD, free=BOTH, sigma=2)
    ratio = np.sqrt(1168.0088766 / 4) / 2
    assert fit.errors["u.b1"] == approx(12.354515176 / ratio, rel=1e-5)
    assert f"{ratio:.3g} times its `sigma`" in fit.notes[0]


@pytest.mark.parametrize(("sigma", "level"), [(None, 0.95), (None, 0.5), (15, 0.9)])
def test_an_interval_ends_where_the_profile_reaches_its_quantile(sigma, level):
    fit, readings = rise().fit(BOD, free=BOTH, sigma=sigma), BOD["u.y"]
    quantile = (stats.norm if sigma else stats.t(4)).ppf((1 + level) / 2)
    rise_in_sum = quantile**2 * (sigma**2 if sigma else 1168.0088766 / 4)

    def squares(b1, b2):
        return ((risen(BOD_TIMES, b1, b2) - readings) ** 2).sum()

    for end in fit.interval("u.b1", level):
        least = minimize_scalar(lambda b2, b1=end: squares(b1, b2), (0.3, 0.6)).fun
        assert least - 1168.0088766 == approx(rise_in_sum, rel=3e-3)
    for end in fit.interval("u.b2", level=level):
        least = minimize_scalar(lambda b1, b2=end: squares(b1, b2), (200, 220)).fun
        assert least - 1168.0088766 == approx(rise_in_sum, rel=3e-3)


def brimming():
    def tank(u):
        yield Equation("rise", der(u.y), u.b2 * (u.b1 - u.y))
        yield Limit("brim", u.top - u.y, "it runs over.")

    return sketched(tank, parameters={"b1": 1, "b2": 1, "top": 215}, y=0).compile()


@pytest.mark.parametrize("first", [1, 400])
def test_runs_that_fail_do_not_end_the_fit_even_at_its_start(first):
    fit = brimming().fit(BOD, free=BOTH, values={"u.b1": first})
    assert fit["u.b1"] == approx(213.80940889, rel=1e-6)
    assert fit.values["u.b2"] == approx(0.54723748542, rel=1e-6)


def test_a_fit_that_failing_runs_hold_back_is_an_error_with_its_best_point():
    with pytest.raises(
        SolveError, match=r"not converged.*`u\.brim` is broken.*`u\.b1` = 1"
    ) as info:
        brimming().fit(BOD, free="u.b1", values={"u.top": 150, "u.b2": 5})
    best = info.value.partial
    assert best.values == approx({"u.b1": 150, "u.top": 150, "u.b2": 5}, rel=1e-3)
    assert "unknown" in str(best)
    with pytest.raises(SolveError, match="has no intervals"):
        best.interval("u.b1")


def test_a_fit_that_uses_up_its_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(descent, "MOST_ROUNDS", 1)
    with pytest.raises(SolveError, match="still moving") as info:
        rise().fit(BOD, free=BOTH)
    assert info.value.partial.rss < ((risen(BOD_TIMES, 1, 1) - BOD["u.y"]) ** 2).sum()


def test_a_trial_that_would_take_for_ever_is_given_up(monkeypatch):
    monkeypatch.setattr(binding, "WORK", 2e4)
    data = Data(T, {"u.u": DUTIES, "u.y": T})
    request = read_request(system := lagged()._system, data, "u.tau", None, None, None, True, False)
    replica = RunReplica(system, request, request.experiments[0])
    replica.predict({"u.theta": 50}, 1e-8)
    with pytest.raises(SolveError, match="times the work"):
        replica.predict({"u.theta": 1e-9}, 1e-8)


def test_a_plant_that_never_runs_says_why():
    with pytest.raises(SolveError, match=r"cannot set out.*`u\.brim` is broken"):
        brimming().fit(BOD, free=BOTH, values={"u.top": -1})


def test_an_interval_that_failing_runs_cut_short_is_left_open():
    fit = brimming().fit(BOD, free="u.b1", values={"u.b2": 0.55})
    with pytest.warns(FlowsheetWarning, match=r"left open at 215\.88.*`u\.brim`"):
        low, high = fit.interval("u.b1")
    assert (low, high) == (approx(fit["u.b1"] - 2.5706 * fit.errors["u.b1"], rel=1e-4), np.inf)


def test_a_profile_that_finds_a_better_fit_says_so():
    def wells(u):  # near a = 1 and a = −1, of which the second is the deeper
        yield Equation("x", u.x, u.a**2)
        yield Equation("y", der(u.y), 0.3 * u.a)

    model = sketched(wells, parameters={"a": 1.1}, x={}, y=0).compile()
    fit = model.fit(Data([1], {"u.x": [1], "u.y": [-0.3]}), free="u.a", sigma=1)
    assert fit["u.a"] == approx(0.953, abs=0.002)
    with pytest.warns(FlowsheetWarning, match="found a better fit, at `u.a` = -"):
        fit.interval("u.a")


@pytest.mark.slow
@pytest.mark.parametrize("study", coverage.STUDIES)
def test_intervals_cover_the_truth_as_often_as_they_say(study):
    hits = coverage.hits(coverage.STUDIES[study](), 40)
    assert min(stats.binomtest(count, 40, 0.95).pvalue for count in hits.values()) > 0.005
