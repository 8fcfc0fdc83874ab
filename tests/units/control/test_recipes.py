"""Recipes, and a loop that is idle in some of their phases."""

import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from sampled_plants import TAU, Lag, plant_of

from flowsheet import TIME, FlowsheetWarning, ModelError, SolveError, load, save
from flowsheet.display.report import report_page
from units import CSTR, PID, Feed, Liquid, Phase, Product, Pump, Recipe, Sampler

HALF = TAU * np.log(2)


def following(phases, **options):
    lag = Lag()
    recipe = Recipe("recipe", phases(lag.x), **options)
    return plant_of(lag, recipe, drives=[(lag.u, recipe.during("rise"))]).compile()


@cache
def once():
    return following(
        lambda x: [
            Phase("rise", until=x > 0.5, lasts=20),
            Phase("skipped", until=x > 0.1),
            Phase("rest", lasts=3),
        ]
    )


@cache
def batches():
    """Fill 1 m³ in 10 s, wait 5 s, and empty in 4 s, down to the heel of 0.2 m³."""
    water = Liquid("water")
    feed, pump = Feed("feed", water, F=0), Pump("pump", water, F=0)
    tank = CSTR("tank", water, area=1, h0=0.2)
    phases = [
        Phase("fill", until=tank.h > 1.2),
        Phase("wait <&>", lasts=5),
        Phase("empty", until=tank.h < 0.2),
    ]
    recipe = Recipe("recipe", phases, repeat=True)
    flows = [(feed.F, 0.1 * recipe.during("fill")), (pump.F, 0.25 * recipe.during("empty"))]
    plant = plant_of(recipe)
    plant.connect(feed, tank, pump, Product("out", water))
    for target, flow in flows:
        plant.drive(target, flow)
    return plant.compile()


def times(run):
    return [event.t for event in run.events]


def test_phases_end_by_their_conditions_or_their_times():
    run = once().simulate(30)
    assert times(run) == approx([HALF, HALF, HALF + 3])
    assert run.events[0].text == "recipe: rise ends, and skipped begins"
    assert not run["recipe.during[skipped]"].any()
    assert [run.final[f"recipe.during[{n}]"] for n in ("rise", "skipped", "rest")] == [0, 0, 0]
    assert times(once().simulate(30, values={"recipe.lasts[rise]": 2})) == approx([2, 2, 5])
    assert times(once().simulate(30, start={"lag.x": 0.6})) == approx([0, 0, 3])


def test_a_run_from_a_point_keeps_the_time_that_its_phase_has_left():
    point = once().simulate(HALF + 1).final
    assert times(once().simulate(30, start=point)) == approx([2])


def test_a_recipe_repeats_and_its_balances_close():
    run = batches().simulate(19 * 200 + 1)
    assert times(run) == approx(np.cumsum([10, 5, 4] * 200))
    assert run.final["recipe.cycles"] == 200
    audit = run.balances()
    assert audit["tank.volume"].outflow == approx(200)
    assert audit.worst < 1e-8


def test_a_stepper_follows_a_recipe_through_a_file(tmp_path):
    stepper = batches().stepper()
    stepper.step(12)
    save(tmp_path / "study", stepper)
    for copy in load(tmp_path / "study"), pickle.loads(pickle.dumps(stepper)):
        assert copy.step(5)["tank.h"] == approx(0.7)
        assert times(copy) == approx([10, 15])


def test_a_steady_state_stays_in_one_phase_and_says_so():
    point = once().steady_state()
    assert point["lag.x"] == approx(1)
    assert "stay in its phase `rise`" in str(point)
    assert "stay in its phase `rest`" in str(once().linearize({"recipe.phase": 3}))
    with pytest.raises(SolveError, match="stay in its phase `fill`"):
        batches().steady_state()


@pytest.mark.parametrize("dt", [None, 0.3])
def test_an_idle_loop_does_not_wind_up_and_returns_without_a_bump(dt):
    lag = Lag()
    phases = [Phase("idle", lasts=1000), Phase("hold", lasts=200.1)]
    recipe = Recipe("recipe", phases, repeat=True)
    active = recipe.during("hold")
    pid = PID("pid", lag.x, setpoint=1, gain=2, Ti=TAU, Td=1, bias=0.25, dt=dt, active=active)
    model = plant_of(lag, recipe, pid, drives=[(lag.u, pid.output)]).compile()
    run = model.simulate(2400)
    assert set(run["lag.u"][run["recipe.during[idle]"] == 1]) == {0.25}
    for start in 1000, 2200.1:
        assert run.at(start - 1)["pid.integral"] == approx(-2 * (1 - 0.25))
        assert run.at(start + 1e-6)["lag.u"] == approx(0.25, abs=1e-5)
        assert run.at(start + 199)["lag.x"] == approx(1, abs=1e-6)
    assert run["lag.x"].max() < 1.02
    with pytest.warns(FlowsheetWarning, match="`pid` is not active"):
        model.linearize(idle := model.steady_state())
    assert idle["lag.x"] == approx(0.25)
    assert model.steady_state({"recipe.phase": 2})["lag.x"] == approx(1)


def test_a_recipe_is_printed_in_words():
    assert (
        "recipe goes through these phases, once\n"
        "  1. rise    : until lag.x > 0.5, but at most for recipe.lasts[rise]\n"
        "  2. skipped : until lag.x > 0.1\n"
        "  3. rest    : for recipe.lasts[rest]\n"
    ) in str(once().equations())
    printed = " ".join(str(batches().equations()).split())
    assert "d(tank.h)/dt = (feed.F - pump.F)/tank.area" in printed
    assert "recipe.during[fill] = 1 during fill, else 0" in printed
    assert "again and again" in printed


def test_a_plot_shades_and_names_the_phases():
    (panel,) = batches().simulate(30).to("min").plot("tank.h").axes
    assert [60 * band.get_x() for band in panel.patches] == approx([0, 10, 15, 19, 29])
    names = [label.get_text().strip() for label in panel.child_axes[0].get_xticklabels()]
    assert names == ["fill", "wait <&>", "empty", "fill", "wait <&>"]


def test_a_report_shows_one_batch():
    page = report_page(batches())
    assert ">KC<" in page
    assert "empty ends, and fill begins" in page
    assert "wait <&>" not in page
    assert "Linear model" not in page


def test_a_recipe_that_takes_no_time_is_stopped():
    model = following(lambda x: [Phase("rise", until=x < 1), Phase("b", until=x < 1)], repeat=True)
    with pytest.raises(SolveError, match="`recipe` goes round without end"):
        model.simulate(1)
    with pytest.raises(SolveError, match="whole number from 1 to 4"):
        once().simulate(1, start={"recipe.phase": 1.5})


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Recipe("r", []), "takes a list of phases"),
        (lambda: Recipe("r", [Phase("a", lasts=1)] * 2), "two phases named `a`"),
        (lambda: Recipe("r", [Phase("a"), Phase("b", lasts=1)]), "`a` of `r` would never end"),
        (lambda: Recipe("r", [Phase("a", until=TIME > 1)], repeat=True), "without end"),
        (lambda: Recipe("r", [Phase("a", lasts=-1)]), r"`r.lasts\[a\]` cannot be -1 s"),
        (lambda: Recipe("r", [Phase("fill", lasts=1)]).during("fil"), "Did you mean `fill`"),
        (lambda: Phase("a", until="tank.h > 2"), "without quotes"),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(ModelError, match=words):
        attempt()


@pytest.mark.parametrize(("dt", "short", "long"), [(0.1, 1, 2), (0.7, 3, 1), (0.01, 7, 13)])
def test_a_timed_change_of_phase_comes_before_the_tick_that_it_falls_on(dt, short, long):
    phases = [Phase("a", lasts=round(short * dt, 9)), Phase("b", lasts=round(long * dt, 9))]
    recipe = Recipe("recipe", phases, repeat=True)
    model = plant_of(recipe, Sampler("seen", recipe.phase, dt=dt)).compile()
    ticks = np.arange(6000)
    expected = np.where(ticks % (short + long) < short, 1, 2)
    run = model.simulate(np.r_[0, (ticks + 0.5) * dt])
    assert (run["seen.output"][1:] == expected).all()

    seen = []
    reader = SimpleNamespace(dt=dt, step=lambda point: seen.append(point["recipe.phase"]))
    plant_of(recipe).compile().simulate(300 * dt, controller=reader)
    assert seen == expected[:300].tolist()
