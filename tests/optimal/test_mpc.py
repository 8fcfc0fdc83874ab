import pickle

import numpy as np
import pytest
from casadi import sqrt
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_plants import heated, heater_plant, lag, long_line, ode, pumped_line, tank
from plants import Sketchpad, alone, digits
from pytest import approx
from scipy.optimize import lsq_linear

from benchmarks import mpc as race
from examples import column_a, cstr_control
from flowsheet import (
    Equation,
    FlowsheetWarning,
    Limit,
    ModelError,
    Step,
    delay,
    der,
    integral,
    load,
    save,
)
from flowsheet.optimal.sqp import GaussNewton
from units import DeadTime, OnOff


def by_least_squares(step_response, free, targets, weight, before, ends, moves):
    """Dynamic matrix control: the moves, from the step response and the course with none."""
    count = len(targets)
    dynamic = np.array([[step_response(k + 1 - j) for j in range(moves)] for k in range(count)])
    changes, first = np.eye(moves) - np.eye(moves, k=-1), before * np.eye(moves)[0]
    matrix = np.vstack([dynamic @ changes, weight**0.5 * changes])
    wanted = np.r_[targets - free + dynamic @ first, weight**0.5 * first]
    return lsq_linear(matrix, wanted, ends, method="bvls")


@settings(max_examples=5)
@given(st.floats(-2, 2), st.floats(-1, 1), st.sampled_from([0.5, 6]), st.integers(1, 6))
def test_a_linear_plant_gets_the_least_squares_moves(x, u, dt, moves):
    model, s = lag()
    mpc = model.mpc(
        dt=dt,
        horizon=6,
        moves=moves,
        track={s.x: Step(3 * dt, to=1)},
        over={s.u: (-1, 1.2)},
        weights={s.x: 1, s.u: 0.3},
    )
    steps = np.arange(1, 7)
    free, targets = u + (x - u) * np.exp(-steps * dt / 2), np.where(steps >= 3, 1, x)
    best = by_least_squares(
        lambda k: 1 - np.exp(-max(k, 0) * dt / 2), free, targets, 0.3, u, (-1, 1.2), moves
    )
    assert mpc.step({s.x: x, s.u: u}) == {"u.u": approx(best.x[0], abs=3e-4)}
    assert mpc.plan.to_pandas()["u.u"].tolist() == approx(best.x, abs=3e-4)
    assert mpc.plan.objective == approx(2 * best.cost, rel=1e-3, abs=1e-6)


def test_the_klatt_engell_reactor():
    case = race.reactor()
    watched = race.Watched(race.ours(case), case)
    run = case.model.simulate(900, start=case.start, values=case.values, controller=watched)
    # From do-mpc, with two elements of degree 3 to a step. Its coarser default gives 9.83.
    assert run["feed.F"][0] / case.input_units[0] == digits("9.845")
    assert watched.cost == digits("0.015079")
    assert run.final["reactor.c[B]"] / 1000 == digits("0.6000")
    assert run.final["reactor.T"] - 273.15 == digits("139.99")


def test_a_dead_time_remembers_the_moves_that_were_made():
    """In closed loop too, each move is that of dynamic matrix control."""
    model, s = ode(lambda s: [(delay(s.u, 2.4) - s.x) / 3], x=0)
    mpc = model.mpc(dt=1, horizon=8, track={s.x: 1}, over={s.u: (0, 2)}, weights={s.x: 1, s.u: 0.1})
    run, made = model.simulate(np.arange(7), controller=mpc), [0]

    def response(t):
        return 1 - np.exp(-np.maximum(t - 2.4, 0) / 3)

    for now in range(6):
        free = sum(du * response(now - k + np.arange(1, 9)) for k, du in enumerate(np.diff(made)))
        made.append(by_least_squares(response, free, np.ones(8), 0.1, made[-1], (0, 2), 8).x[0])
    assert run[s.u][:6] == approx(made[1:], abs=1e-4)
    expected = sum(du * response(6.7 - k) for k, du in enumerate(np.diff(made)))
    assert mpc.plan.run.at(1.7)[s.x] == approx(expected, abs=1e-4)


def test_it_reads_disturbances_but_never_parameters():
    model, s = ode(
        lambda s: [s.gain * s.u + s.load - s.x],
        inputs={"u": 0, "load": 0},
        parameters={"gain": 1},
        disturbances=["u.load"],
        x=0,
    )
    mpc = model.mpc(dt=1, horizon=5, track={s.x: 1}, over={s.u: (-5, 5)})
    assert model.simulate(20, inputs={s.load: Step(3, by=2)}, controller=mpc).final[s.x] == approx(
        1
    )
    assert model.simulate(20, values={s.gain: 1.5}, controller=mpc).final[s.x] > 1.05


@pytest.mark.parametrize(("load", "window"), [("feed.T", None), ("heater.Q", 3)])
def test_an_estimated_load_leaves_no_offset_behind_a_dead_time(load, window):
    plant, pot, heater = heater_plant()
    plant.add(DeadTime("TT", pot.T, tau=50))
    model = plant.compile()
    drift = {load: 1 if load == "feed.T" else 4000}
    estimator = model.estimator(dt=40, measured={"TT.output": 0.1}, drift=drift, horizon=window)
    mpc = model.mpc(
        dt=40, horizon=8, track={pot.T: 310}, over={heater.Q: (0, "200 kW")}, estimator=estimator
    )
    run = model.simulate(1400, values={"feed.F": "1.2 L/s", "feed.T": 287}, controller=mpc)
    assert (run.final[pot.T], run.final[heater.Q]) == approx((310, 4800 * 23), rel=2e-5)


def test_values_that_only_it_or_its_estimator_has_draw_a_warning():
    model, s = lag()
    options = {"dt": 1, "horizon": 2, "track": {s.x: 1}, "over": {s.u: (0, 1)}}
    fitted = {s.gain: 2, s.u: 0.5}
    estimator = model.estimator(dt=1, measured={s.x: 0.1}, start=model.steady_state(fitted))
    model.mpc(estimator=estimator, values={s.gain: 2}, **options)
    with pytest.warns(FlowsheetWarning, match="different values of `u.gain`, which"):
        model.mpc(estimator=estimator, **options)


def test_its_plan_shows_what_it_tracks():
    model, _ = tank()
    mpc = model.mpc(dt=20, horizon=3, track={"out.F": 0.004}, over={"out.opening": (0, 1)})
    mpc.step(model.evaluate())
    lines = mpc.plan.to("L/s").plot().axes[0].lines
    assert lines[0].get_label() == "out.F" and lines[1].get_ydata()[0] == approx(4)
    assert "out.F" in repr(mpc.plan)


def test_a_dead_time_that_follows_the_input():
    model, s = ode(lambda s: [delay(s.x, 2 / s.u) * -0.2 + s.u - s.x], inputs={"u": 1}, x=0)
    mpc = model.mpc(dt=1, horizon=8, track={s.x: 0.5}, over={s.u: (0.3, 2)})
    assert "varies" in mpc.notes[0]
    assert model.simulate(25, controller=mpc).final[s.x] == approx(0.5, abs=1e-4)


def test_limits_are_kept_when_they_can_be_and_rates_always():
    model, vessel = tank()
    mpc = model.mpc(
        dt=20,
        horizon=10,
        track={vessel.h: 1.9},
        over={"fill.opening": (0.1, 1)},
        rates={"fill.opening": "0.3 1/min"},
        subject_to={vessel.h: (None, "150 cm"), "fill.F": (None, "15 L/s")},
    )
    run = model.simulate(600, controller=mpc)
    assert (run[vessel.h].max(), run["fill.F"].max()) == approx((1.5, 0.015), rel=2e-4)
    assert np.abs(np.diff(np.r_[0.25, run["fill.opening"]])).max() <= 0.1 + 1e-12
    assert "`tank.h` ≤ 1.5 m" in mpc.plan.active_limits

    mpc.reset()
    assert mpc.step({vessel.h: 1.95, "fill.opening": 0.9}) == {"fill.opening": approx(0.8)}
    assert "`tank.h` ≤ 1.5 m cannot be kept." in mpc.plan.notes
    assert mpc.step({vessel.h: 1.95, "fill.opening": 0}) == {"fill.opening": approx(0.1)}


def test_a_pump_is_not_left_to_run_a_tank_dry():
    model, vessel = tank(pumped=True)
    mpc = model.mpc(dt=20, horizon=6, track={"out.F": "15 L/s"}, over={"out.F": (0, "20 L/s")})
    run = model.simulate(600, controller=mpc)
    assert run.final["out.F"] == approx(0.005, rel=0.02) and run.final[vessel.h] < 0.01


def test_a_target_beyond_the_plants_own_limit_does_not_stop_the_run():
    def relations(s):
        return [
            Equation("rate", der(s.x), s.u - s.x**3),
            Limit("floor", s.x - 0.5, "it is too low"),
        ]

    model = alone(Sketchpad(relations, inputs={"u": 1}, x=1)).compile()
    mpc = model.mpc(dt=0.5, horizon=4, track={"u.x": 0}, over={"u.u": (-2, 2)})
    assert 0.5 < model.simulate(5, controller=mpc).final["u.x"] < 0.505


@pytest.mark.parametrize("name", ["valve.opening", "LC.setpoint"])
def test_a_valve_may_shut_behind_a_check_valve(name):
    model, ends = pumped_line(name == "LC.setpoint"), (0, 1 if name == "valve.opening" else 3)
    estimator = model.estimator(dt=10, measured={"tank.h": 0.01})
    mpc = model.mpc(
        dt=10,
        horizon=3,
        track={"tank.h": 2},
        over={name: ends},
        weights={name: 1e-6},
        estimator=estimator,
    )
    assert model.simulate(30, controller=mpc).final["tank.h"] == approx(1 + 0.005 * 30)


def test_a_valve_closes_no_further_than_the_surge_allows():
    model = long_line()
    mpc = model.mpc(dt=10, horizon=3, track={"tank.h": 0}, over={"valve.opening": (0.1, 1)})
    assert mpc.step(model.evaluate())["valve.opening"] == approx(
        0.005 / (4e-5 * 2e5**0.5), rel=1e-5
    )


def test_a_reading_that_cannot_be_true_draws_a_warning():
    model, vessel = tank()
    mpc = model.mpc(dt=20, horizon=2, track={vessel.h: 1}, over={"fill.opening": (0, 1)})
    mpc.step({vessel.h: -0.001})
    with pytest.warns(FlowsheetWarning, match=r"reads `tank.h` = -4 m"):
        mpc.step({vessel.h: -4})


def test_a_tank_that_spills_is_brought_down_though_no_slope_shows_the_way():
    model, vessel = tank()
    mpc = model.mpc(dt=30, horizon=8, track={vessel.h: 1.6}, over={"fill.opening": (0, 1)})
    run = model.simulate(600, start={vessel.h: 2}, values={"fill.opening": 1}, controller=mpc)
    assert run.final[vessel.h] == approx(1.6, abs=1e-3)


def test_a_setpoint_is_steered_through_a_sampled_controller_that_saturates():
    model, pot = heated(dt=2, noise=True)
    mpc = model.mpc(dt=30, horizon=8, track={pot.T: 320}, over={"TC.setpoint": (280, 340)})
    run = model.simulate(600, controller=mpc)
    assert run["heater.Q"].max() == 2e5 and run.final[pot.T] == approx(320, abs=0.2)
    assert "dead time of dt/2" in repr(mpc)


def test_a_running_cost():
    """At rest x = √u, so u − 3 x is least at u = 9/4. An integral is over each step."""
    model, s = ode(lambda s: [sqrt(s.u) - s.x], inputs={"u": 1}, x=1)
    mpc = model.mpc(
        dt=2, horizon=10, over={s.u: (0.1, 9)}, minimize=integral(s.u - 3 * s.x), weights={s.u: 0}
    )
    assert model.simulate(20, controller=mpc).final[s.u] == approx(2.25, rel=1e-4)
    assert mpc.plan.objective == approx(-2.25 * 20, rel=0.1)
    mpc = lag()[0].mpc(
        dt=20,
        horizon=3,
        track={"u.x": 2},
        over={"u.u": (0, 9)},
        weights={"u.x": 1, "u.u": 0},
        minimize="u.u",
    )
    assert mpc.step({"u.x": 0})["u.u"] == approx(1.5, rel=1e-3)


def test_an_unstable_reactor_is_caught_from_far_away():
    model = cstr_control.build(controlled=False)
    mpc = model.mpc(dt=3, horizon=20, track={"reactor.T": 350}, over={"coolant.T": (250, 350)})
    run = model.simulate(240, start={"reactor.T": 320, "reactor.c[A]": 900}, controller=mpc)
    assert run.final["reactor.T"] == approx(350, abs=0.01)


@pytest.mark.slow
def test_a_column_changes_both_purities():
    model = column_a.build()
    top, bottom = model.outputs
    over = {"column.L": ("2 kmol/min", "4 kmol/min"), "column.V": ("2.5 kmol/min", "4.5 kmol/min")}
    weights = {top: 1e6, bottom: 1e6} | dict.fromkeys(over, 1e-3)
    track = {top: 0.993, bottom: 0.008}
    mpc = model.mpc(dt="5 min", horizon=10, moves=4, track=track, over=over, weights=weights)
    final = model.simulate("100 min", start=model.steady_state(), controller=mpc).final
    assert (final[top], final[bottom]) == approx((0.993, 0.008), abs=2e-4)


def test_a_sturdier_solver_takes_over_in_silence(monkeypatch, capfd):
    model, s = lag()
    mpc = model.mpc(
        dt=1, horizon=4, track={s.x: 1}, over={s.u: (0, 1.5)}, subject_to={s.x: (0, 0.9)}
    )
    quick = mpc.step({s.x: 0.5})
    monkeypatch.setattr(GaussNewton, "solve", lambda *_, **__: None)
    mpc.reset()
    assert mpc.step({s.x: 0.5}) == approx(quick, abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_with_no_optimum_it_warns_and_follows_its_last_plan():
    model, s = ode(lambda s: [s.u - sqrt(s.x)], x=1)
    mpc = model.mpc(dt=1, horizon=4, track={s.x: 4}, over={s.u: (0.5, 3)}, rates={s.u: 0.6})
    with pytest.warns(FlowsheetWarning, match="no optimum, so it holds the inputs"):
        assert mpc.step({s.x: -100}) == {"u.u": 0.5}
    mpc.step({s.x: 1})
    planned = mpc.plan.to_pandas()["u.u"].tolist()
    with pytest.warns(FlowsheetWarning, match="At t = 2 s .* follows its last plan for `u.u`"):
        assert mpc.step({s.x: -100}) == {"u.u": approx(planned[1])}
    assert "the 1 s since" in mpc.plan.notes[-1]
    assert mpc.step({s.x: 1})["u.u"] == approx(planned[1] + 0.6)


def test_it_and_its_plan_keep(tmp_path):
    model, vessel = tank()
    mpc = model.mpc(dt=20, horizon=5, track={vessel.h: 1}, over={"fill.opening": (0, 1)})
    assert mpc.plan is None
    point = model.evaluate()
    move = mpc.step(point.to("cm"))
    save(tmp_path / "plan", mpc.plan)
    run = model.simulate(100, inputs=mpc.plan.inputs)
    for plan in load(tmp_path / "plan"), pickle.loads(pickle.dumps(mpc.plan)):
        assert plan.run.at(47)["out.F"] == approx(run.at(47)["out.F"], rel=1e-4)
        assert plan.run["fill.opening"][0] == move["fill.opening"] and plan.plot().axes
    copy = pickle.loads(pickle.dumps(mpc))
    assert copy.step(run.at(20)) == approx(mpc.step(run.at(20)))


def test_mistakes_are_named():
    model, _ = tank()
    usual = {"dt": 1, "horizon": 3, "track": {"tank.h": 1}, "over": {"fill.opening": (0, 1)}}
    for options, words in [
        ({"track": {}}, "something to `track`"),
        ({"track": {"tank.h": "1 K"}}, "target of tank.h"),
        ({"horizon": "10 min"}, "a number of steps"),
        ({"moves": 4}, "more than the `horizon`"),
        ({"weights": {"out.F": 1}}, "not for `out.F`"),
        ({"weights": {"tank.h": -1}}, "cannot be negative"),
        ({"rates": {"fill.opening": 0}}, "must be positive"),
        ({"estimator": model.estimator(dt=2, measured={"tank.h": 1})}, "one `dt`"),
    ]:
        with pytest.raises(ModelError, match=words):
            model.mpc(**usual | options)
    mpc = model.mpc(**usual)
    for point, words in [
        ({"tank.h": np.nan}, "no value for `tank.h`"),
        ({"tank.h": 1, "fill.openin": 1}, "Did you mean `fill.opening`"),
        (lag()[0].evaluate(), "has no `fill.opening`"),
    ]:
        with pytest.raises(ModelError, match=words):
            mpc.step(point)
    plant, pot, heater = heater_plant()
    plant.drive(heater.Q, 1e4 * plant.add(OnOff("TS", pot.T, on_below=300, off_above=301)).output)
    with pytest.raises(ModelError, match="`mpc` cannot honour the on-off controller `TS`"):
        plant.compile().mpc(dt=1, horizon=3, track={pot.T: 300}, over={"feed.T": (280, 300)})
