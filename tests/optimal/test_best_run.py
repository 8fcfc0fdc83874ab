import pickle
import signal
import threading

import numpy as np
import pytest
from casadi import exp, if_else
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_plants import cart, heated, heater_plant, lag, long_line, ode, pumped_line, tank
from plants import digits, line, sketched
from pytest import approx

from examples import column_a
from flowsheet import (
    TIME,
    Equation,
    FlowsheetWarning,
    ModelError,
    SolveError,
    Step,
    When,
    delay,
    der,
    integral,
    load,
    progress,
    save,
)
from units import CentrifugalPump, Feed, Liquid, OnOff, Phase, Recipe, Tank, Valve


def test_catalyst_mixing_and_no_banner(capfd):
    model, s = ode(
        lambda s: [s.u * (10 * s.y - s.x), s.u * (s.x - 10 * s.y) - (1 - s.u) * s.y], x=1, y=0
    )
    plan = model.optimize_run(1, over={s.u: (0, 1)}, minimize=s.x + s.y - 1, moves=100)
    assert plan.objective == digits("-0.0480556")  # COPS 3
    final = model.simulate(1, inputs=plan.inputs).final
    assert plan.objective == approx(final[s.x] + final[s.y] - 1, rel=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("ends", [(None, None), pytest.param((0, 5), marks=pytest.mark.slow)])
def test_luus_global_optimum_and_not_the_local_one(ends):
    def rates(s):
        r = (s.y + 0.5) * exp(25 * s.x / (s.x + 2))
        return [r - (2 + s.u) * (s.x + 0.25), 0.5 - s.y - r]

    model, s = ode(rates, x=0.09, y=0.09)
    cost = integral(s.x**2 + s.y**2 + 0.1 * s.u**2)
    plan = model.optimize_run(0.78, over={s.u: ends}, minimize=cost, moves=100)
    assert plan.objective == digits("0.1331384")


@pytest.mark.slow
def test_park_and_ramirez_fed_batch():
    def rates(s):
        g3 = 21.87 * s.d / ((s.d + 0.4) * (s.d + 62.5))
        g2, g1, D = s.d * exp(-5 * s.d) / (0.1 + s.d), 4.75 * g3 / (0.12 + g3), s.u / s.V
        growth = [(g3 - D) * s.c, -7.3 * g3 * s.c + D * (20 - s.d)]
        return [g1 * (s.b - s.a) - D * s.a, g2 * s.c - D * s.b, *growth, s.u]

    model, s = ode(rates, a=0, b=0, c=1, d=5, V=1)
    options = {"over": {s.u: (0, 2)}, "maximize": s.a * s.V}
    assert model.optimize_run(15, moves=15, **options).objective == digits("32.2866")
    assert 32.682 <= model.optimize_run(15, moves=150, **options).objective < 32.7


def test_least_time():
    model, s = cart()
    ends = {s.s: 300, s.v: 0}
    plan = model.optimize_run((1, 100), over={s.u: (-2, 1)}, minimize=TIME, final=ends, moves=30)
    assert plan.objective == approx(30)
    assert "is 0.5 min, by" in repr(plan.to("min"))


def test_least_time_with_a_speed_limit():
    model, s = cart()
    plan = model.optimize_run(
        (1, 100),
        over={s.u: (-2, 1)},
        minimize=TIME,
        final={s.s: 300, s.v: 0},
        subject_to={s.v: (None, 10)},
        moves=15,
    )
    assert plan.objective == approx(37.5) == plan.run.t[-1]
    assert plan.to_pandas()["u.u"].tolist() == approx([1] * 4 + [0] * 9 + [-2] * 2, abs=1e-5)
    assert "`u.v` ≤ 10" in plan.active_limits


def test_a_dead_time_and_a_signal_keep_their_own_times_as_the_end_moves():
    """The push arrives 3 s late, and from t = 5 s a load helps: x = 2 (t − 3) + (t − 5)."""
    model, s = ode(lambda s: [delay(s.u, 3) + s.load], inputs={"u": 0, "load": 0}, x=0)
    options = {"over": {s.u: (0, 2)}, "final": {s.x: 19}, "inputs": {s.load: Step(5, by=1)}}
    assert model.optimize_run((1, 50), minimize=TIME, moves=5, **options).objective == approx(10)
    # With one move, u = (24 − T)/(T − 3), and T + 12 u is least at T = 3 + √252.
    plan = model.optimize_run((1, 50), minimize=TIME + 12 * s.u, moves=1, **options)
    assert plan.run.t[-1] == approx(3 + 252**0.5, rel=1e-5)


@settings(max_examples=3)
@given(st.integers(-9, 9), st.integers(-6, 6), st.integers(-3, 6))
def test_no_choice_of_units_changes_the_optimum(state, push, time):
    """The least ∫u² that takes x′ = u from 0 to 1 in a time of 1 is 1."""
    X, U, T = 10.0**state, 10.0**push, 10.0**time
    model, s = ode(lambda s: [X / (U * T) * s.u], x=0)
    plan = model.optimize_run(
        T, over={s.u: (-5 * U, 9 * U)}, minimize=integral(s.u**2), final={s.x: X}, moves=4
    )
    assert plan.objective == approx(U * U * T, rel=1e-6)


def test_an_input_with_no_range_and_no_value_finds_its_size():
    """The least ∫Q² that warms 200 T′ = 290 − T + Q/4000 by 60 K in one move."""
    plant, pot, heater = heater_plant()
    options = {"minimize": integral(heater.Q**2), "final": {pot.T: 350}, "moves": 1}
    plan = plant.compile().optimize_run(600, over={heater.Q: (None, None)}, **options)
    assert plan.objective == approx(600 * (240_000 / (1 - np.exp(-3))) ** 2, rel=1e-5)


def test_an_unstable_plant_that_leaves_its_plan_is_no_silent_answer():
    model, s = ode(lambda s: [s.x + s.u], x=1)
    with pytest.warns(FlowsheetWarning, match="do not agree"):
        plan = model.optimize_run(40, over={s.u: (-3, 3)}, minimize=integral(s.x**2), moves=20)
    assert "The figures are the simulation's" in plan.notes[0]


def test_a_limit_holds_between_the_nodes():
    """Bryson and Denham's problem, whose optimum is 4/(9 · 1/9) = 4."""
    model, s = cart()
    plan = model.optimize_run(
        1,
        over={s.u: (None, None)},
        minimize=integral(s.u**2) / 2,
        start={s.v: 1},
        final={s.s: 0, s.v: -1},
        subject_to={s.s: (None, 1 / 9)},
        moves=25,
    )
    assert 4 < plan.objective < 4.02
    run = model.simulate(np.linspace(0, 1, 5001), start={s.v: 1}, inputs=plan.inputs)
    assert run[s.s].max() == approx(1 / 9, rel=1e-6)


def test_rates_count_from_the_start_and_an_integral_can_be_limited():
    model, s = lag()
    plan = model.optimize_run(
        10, over={s.u: (0, 3)}, maximize=s.x, rates={s.u: "30 1/min"}, moves=10
    )
    assert plan.to_pandas()["u.u"].tolist() == approx(np.minimum(np.arange(1, 11) / 2, 3), abs=1e-5)
    plan = model.optimize_run(
        10, over={s.u: (0, 3)}, maximize=s.x, final={integral("u.u"): (None, 6)}, moves=10
    )
    assert plan.objective == approx(3 * (1 - np.exp(-1)))


def test_a_pump_stops_short_of_a_dry_tank():
    model, _ = tank(pumped=True)
    plan = model.optimize_run(
        600, over={"out.F": (0, "20 L/s")}, maximize=integral("out.F"), moves=6
    )
    assert plan.objective == approx(1 + 600 * 0.005, rel=1e-5)
    assert "`tank.h` ≥ 0 m" in plan.active_limits


def test_a_flow_is_limited_from_the_instant_of_each_move():
    """Through the valve, F = 0.01 √h · opening. With F ≤ 5 L/s at first, the opening is ≤ 1/√2."""
    model, vessel = tank()
    plan = model.optimize_run(
        50,
        over={"out.opening": (0, 1)},
        values={"fill.opening": 0},
        minimize=vessel.h,
        subject_to={"out.F": (None, "5 L/s")},
        moves=1,
    )
    assert plan.objective == approx((0.5**0.5 - 0.5**0.5 * 0.01 * 50 / 4) ** 2, rel=1e-6)


def test_a_valve_may_shut_behind_a_check_valve():
    with pytest.raises(SolveError, match=r"`valve.opening` ≥ 0.*nearest has `tank.h` = 1.5 m"):
        pumped_line().optimize_run(
            100, over={"valve.opening": (0, 1)}, minimize="tank.h", final={"tank.h": 2}, moves=2
        )


def test_a_valve_closes_no_further_than_the_surge_allows():
    plan = long_line().optimize_run(
        10, over={"valve.opening": (0.1, 1)}, minimize="tank.h", moves=1
    )
    assert plan.to_pandas().iloc[0, 0] == approx(0.005 / (4e-5 * 2e5**0.5), rel=1e-5)


def test_a_tank_may_spill():
    """It fills in 3 m³/(15 L/s) = 200 s, and then spills 15 L/s."""
    model, vessel = tank(pumped=True)
    options = {"over": {"fill.opening": (0, 1)}, "moves": 3}
    plan = model.optimize_run(500, maximize=integral(vessel.spill), **options)
    assert plan.objective == approx(0.015 * 300, rel=1e-6)


def test_a_loop_that_stays_implicit():
    """The pump lifts 10 m with 20 m (speed² − (F/0.05)²), less the valve's (F/0.01)² m."""
    water = Liquid("water", density=1000)
    pump = CentrifugalPump("pump", water, head=20, F_max=0.05, g=10, speed=0.9)
    vessel = Tank("tank", water, area=1, p=201_325, outlets=0, h0=1)
    model = line(
        Feed("well", water, p=101_325), pump, Valve("valve", water, Cv=1e-4), vessel
    ).compile()
    assert len(model._system.torn)
    plan = model.optimize_run(
        100,
        over={pump.speed: (0.75, 1)},
        minimize=integral(pump.speed**2),
        final={vessel.h: 3},
        moves=3,
    )
    assert plan.objective == approx(100 * (0.16 + 14 / 20), rel=1e-6)


@pytest.mark.parametrize("dt", [None, 5])
def test_a_setpoint_through_a_saturating_controller(dt):
    """At best the heater is at its most all along: T = 290 + 50 (1 − exp(−t/200))."""
    model, pot = heated(dt)
    plan = model.optimize_run(150, over={"TC.setpoint": (280, 330)}, maximize=pot.T, moves=3)
    assert plan.objective == approx(290 + 50 * (1 - np.exp(-0.75)), rel=1e-7)
    assert ("dead time of dt/2" in " ".join(plan.notes)) == bool(dt)


def test_a_limit_holds_in_the_sampled_plant_itself():
    model, pot = heated(5)
    plan = model.optimize_run(
        400,
        over={"TC.setpoint": (280, 330)},
        maximize=integral(pot.T),
        subject_to={pot.T: (None, "40 degC")},
        moves=5,
    )
    assert 313.1 < plan.run[pot.T].max() < 313.151


@pytest.mark.slow
def test_a_column_keeps_its_purities_on_less_steam():
    model = column_a.build()
    point, (top, bottom) = model.steady_state(), model.outputs
    plan = model.optimize_run(
        "60 min",
        over={
            "column.L": ("2 kmol/min", "3.5 kmol/min"),
            "column.V": ("2.5 kmol/min", "4 kmol/min"),
        },
        minimize=integral("column.V"),
        subject_to={top: (0.985, None), bottom: (None, 0.015)},
        start=point,
        moves=4,
    )
    assert plan.objective < 0.97 * 3600 * point["column.V"]
    assert (plan.run[top].min(), plan.run[bottom].max()) == approx((0.985, 0.015), abs=1e-6)


def test_limits_that_conflict_are_named():
    model, s = cart()
    options = {"over": {s.u: (-2, 1)}, "minimize": integral(s.u**2), "moves": 4}
    with pytest.raises(SolveError, match="infeasible") as caught:
        limits = {s.v: (-50, 10), s.s: (-1, None)}
        model.optimize_run(20, final={s.s: (300, None)}, subject_to=limits, **options)
    named = str(caught.value)
    assert all(x in named for x in ("`u.v` ≤ 10", "`u.s` ≥ 300 at the end", "`u.u` ≤ 1"))
    assert not any(x in named for x in ("-50", "-2", "≥ -1"))
    with pytest.raises(SolveError, match=r"`u.v` ≥ 1 must hold all along, but the run starts at 0"):
        model.optimize_run(20, subject_to={s.v: (1, None)}, **options)


def test_an_objective_without_end_is_no_answer():
    model, s = cart()
    with pytest.raises(SolveError, match="cannot improve without end"):
        model.optimize_run(1, over={s.u: (0, None)}, maximize=s.s, moves=2)


def test_a_jump_whose_moment_the_moves_shift_draws_a_warning():
    model, s = ode(lambda s: [s.u + if_else(TIME > 0.4, 1, 0), if_else(s.x > 1, 1, 0)], x=0, y=0)
    with pytest.warns(FlowsheetWarning, match="the rate of `u.y` jumps at a switch"):
        model.optimize_run(2, over={s.u: (0, 2)}, minimize=integral(s.u**2), moves=2)


def test_what_cannot_be_honoured_is_refused_by_name():
    plant, pot, heater = heater_plant()
    recipe = plant.add(Recipe("steps", [Phase("heat", lasts=10), Phase("rest")]))
    switch = plant.add(OnOff("TS", pot.T, on_below=300, off_above=301))
    plant.drive(heater.Q, 1e4 * switch.output * recipe.during("heat"))
    with pytest.raises(ModelError, match="the recipe `steps`, the on-off controller `TS`"):
        plant.compile().optimize_run(9, over={"feed.T": (280, 300)}, maximize=pot.T)

    def bouncing(s):
        yield Equation("rise", der(s.x), s.u)
        yield When("dump", s.x > 1, {s.x: 0})

    options = {"over": {"u.u": (1, 2)}, "maximize": "u.x"}
    with pytest.raises(ModelError, match=r"`optimize_run` cannot honour the event `u.dump`"):
        sketched(bouncing, inputs={"u": 0}, x=0).compile().optimize_run(9, **options)
    with pytest.raises(ModelError, match=r"a dead time whose length follows `u.u`"):
        ode(lambda s: [delay(TIME, s.u)], x=0)[0].optimize_run(9, **options)


def test_mistakes_are_named():
    model, vessel = tank()
    usual = {"t": 10, "over": {"fill.opening": (0, 1)}, "maximize": "tank.h"}
    for options, words in [
        ({"minimize": "tank.h"}, "exactly one of"),
        ({"t": (5, None)}, "both ends"),
        ({"t": 0}, "must be positive"),
        ({"moves": 0}, "whole number"),
        ({"over": {}}, "at least one"),
        ({"over": {"tank.h": (0, 1)}}, "it is a state"),
        ({"over": {"tank.area": (1, 2)}}, "rate of change"),
        ({"over": {"fill.opening": (2, 3)}}, "upper limit is 1"),
        ({"rates": {"out.opening": 1}}, "is not one"),
        ({"inputs": {"fill.opening": 1}}, "both `over` and `inputs`"),
        ({"subject_to": {"tank.h": 1}}, "must be a pair"),
        ({"subject_to": {2 * vessel.h: (0, "1 kg")}}, "kg"),
        ({"maximize": integral("tank.hh")}, "Did you mean `tank.h`"),
        ({"maximize": integral(integral(vessel.h))}, "cannot hold `integral`"),
    ]:
        with pytest.raises(ModelError, match=words):
            model.optimize_run(**usual | options)
    with pytest.raises(ModelError, match="cannot hold `integral`"):
        model.optimize(maximize=integral(vessel.h), over=usual["over"])
    with pytest.raises(ModelError, match="uses `integral`"):
        ode(lambda s: [integral(s.x)], x=0)


def test_a_plan_prints_plots_restates_and_keeps(tmp_path):
    plant, pot, heater = heater_plant()
    plan = plant.compile().optimize_run(
        "2 min",
        over={heater.Q: (0, "1 MW")},
        maximize=pot.T,
        subject_to={pot.T - pot.inlet.T: (None, "5 degC"), pot.T: (None, 296)},
        moves=1,
    )
    assert plan.objective == approx(295)
    save(tmp_path / "plan", shown := plan.to("min", "kW", "degC"))
    for copy in shown, load(tmp_path / "plan"), pickle.loads(pickle.dumps(shown)):
        assert copy.to_pandas().iloc[0, 0] == approx(20 / (1 - np.exp(-0.6)), rel=1e-5)
        assert "is 21.85 degC, by 1 move in 2 min" in repr(copy)
        assert copy.active_limits == plan.active_limits
    dashed = [line for ax in shown.plot().axes for line in ax.lines if line.get_linestyle() == "--"]
    assert [line.get_ydata()[0] for line in dashed] == approx([22.85])


def test_a_solve_shows_progress_and_stops_on_ctrl_c(monkeypatch, capfd):
    reached = []

    def reach(_, done):
        reached.append(done)
        if len(reached) == 3:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(
        "flowsheet.optimal.best_run.Progress", type("Bar", (progress.Progress,), {"reach": reach})
    )
    model, s = cart()
    with pytest.raises(KeyboardInterrupt):
        model.optimize_run(1, over={s.u: (0, 1)}, maximize=s.s)
    assert 0 < reached[0] < reached[1] < reached[-1] == reached[2] < 1
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_within_an_iteration_prints_nothing(monkeypatch, capfd):
    timer = threading.Timer(0.02, signal.raise_signal, [signal.SIGINT])
    bar = type("Bar", (progress.Progress,), {"reach": lambda *_: timer.ident or timer.start()})
    monkeypatch.setattr("flowsheet.optimal.best_run.Progress", bar)
    (model, s), handler = cart(), signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        model.optimize_run(1, over={s.u: (0, 1)}, maximize=s.s, moves=500)
    assert capfd.readouterr() == ("", "") and signal.getsignal(signal.SIGINT) is handler
