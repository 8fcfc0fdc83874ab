"""An FMU gives the numbers of `simulate`, and those of closed forms."""

import importlib
from functools import cache

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from hypothesis import given, settings
from hypothesis import strategies as st
from importer import WARNING, Importer, misses
from plants import Sketchpad, brine, line, sketched
from pytest import approx
from scipy.special import ellipk

import units as u
from flowsheet import TIME, Doubt, Equation, Flowsheet, SolveError, Step, When, delay, der
from flowsheet.command.scripts import shipped

QUICK = {"cstr_control", "fill_and_drain", "wood_berry", "fed_batch", "flash"}
SAME = 2e-6  # two runs at rtol 1e-8 that step differently
AGAIN = {"feed.T": 330, "feed.c[salt]": 40}


def exported(model, folder, **options):
    return Importer(model.to_fmu(folder / "plant.fmu", **options))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in shipped()]
)
def test_an_example_is_valid_and_matches(name, tmp_path):
    """From its own start where that runs, with a parameter set and a step in each input."""
    model, times, start = importlib.import_module(f"examples.{name}").build(), [0, 1800, 3600], None
    causes = model.inputs + model.disturbances
    try:
        model.simulate(times)
    except SolveError:
        start = model.steady_state()
    first = model.simulate([0], start=start).final
    names, usual = list(first), np.array([first[cause] for cause in causes])
    moved = np.where(usual, 0.999 * usual, 1e-6)
    signals = {cause: Step(at=900, to=x) for cause, x in zip(causes, moved, strict=True)}
    rows = [(0, *usual), (900, *usual), (900, *moved), (3600, *moved)]
    table = np.array(rows, [(column, float) for column in ("time", *causes)]) if causes else None
    for version in 2, 3:
        path = str(model.to_fmu(tmp_path / f"{name}.fmu", version=version, start=start))
        assert validate_fmu(path) == []
        described = fmpy.read_model_description(path, validate=False).modelVariables
        assert [v.name for v in described if v.causality == "input"] == list(causes)
        parameters = [v.name for v in described if v.causality == "parameter" and first[v.name]]
        values = {parameter: 0.9999 * first[parameter] for parameter in parameters[version::9]}
        found = fmpy.simulate_fmu(
            path,
            False,
            0,
            3600,
            output_interval=360,
            start_values=values,
            input=table,
            output=names,
        )
        found = found[found["time"] != 900]  # where FMPy reads before it sets
        run = model.simulate(found["time"], start=start, values=values, inputs=signals)
        assert misses({n: found[n] for n in names}, run) < (SAME,)


@cache
def two_tanks():
    """No start is given, so all follow the feed, and the sensor and the dead time follow those."""
    fluid = brine()
    first, second = (u.CSTR(name, fluid, V=1) for name in ("first", "second"))
    plant = line(
        u.Feed("feed", fluid, F=0.1, T=300, c={"salt": 10}), first, second, u.Product("out", fluid)
    )
    late = plant.add(u.DeadTime("late", plant.add(u.Sensor("TT", second.T, tau=2)).output, tau=5))
    plant.add(u.OnOff("cold", late.output, on_below=310, off_above=320))
    return plant.compile(inputs=["feed.T"], outputs=["second.T", "late.output", "cold.output"])


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    with exported(two_tanks(), tmp_path_factory.mktemp("tanks")) as fmu:
        yield fmu


def test_the_start_follows_what_is_set_before_it(tanks):
    names = ["first.T", "second.T", "TT.output", "late.output", "cold.output", "second.c[salt]"]
    for values, inputs, wanted in (
        ({}, {}, [300, 300, 300, 300, 1, 10]),
        (AGAIN, {}, [330, 330, 330, 330, 0, 40]),
        (AGAIN | {"second.T": 290}, {}, [330, 290, 290, 290, 1, 40]),
        (AGAIN | {"first.T": 300}, {}, [300, 300, 300, 300, 1, 40]),
        ({}, {"feed.T": 330}, [300, 300, 300, 300, 1, 10]),
    ):
        tanks.fmu.reset()
        assert tanks.start(values, inputs).get(names) == approx(wanted, rel=1e-10)
    tanks.step(10)
    assert tanks["second.T"] == approx(330 - 30 * 2 * np.exp(-1), rel=1e-8)


@settings(max_examples=15)
@given(
    st.dictionaries(st.sampled_from(["feed.T", "first.T", "second.T"]), st.integers(281, 359)),
    st.dictionaries(st.sampled_from(["first.V", "late.tau", "TT.tau"]), st.floats(0.1, 9)),
    st.lists(st.floats(0.01, 9), min_size=1, max_size=5),
)
def test_any_settings_and_steps_give_the_run_of_simulate(tanks, temperatures, values, steps):
    times, names = np.cumsum([0, *steps]), ["first.T", "TT.output", "late.output"]
    tanks.fmu.reset()
    found = tanks.start(temperatures | values).run(times, names)
    assert misses(found, two_tanks().simulate(times, start=temperatures, values=values)) < (SAME,)


def test_a_start_given_as_a_computed_quantity_is_kept(tmp_path):
    fluid = u.Liquid("water")
    tank = u.Tank("tank", fluid, area=2)
    model = line(
        u.Feed("feed", fluid, F=0), tank, u.Pump("pump", fluid, F=0), u.Product("out", fluid)
    )
    with exported(model.compile(), tmp_path, start={"tank.V": 6}) as fmu:
        assert fmu.start({"tank.area": 4})["tank.h"] == approx(1.5, rel=1e-12)
        fmu.fmu.reset()
        assert fmu.start({"tank.h": 1})["tank.V"] == 2


@pytest.mark.parametrize("limits", [{}, {"low": 2.5}])
def test_a_loop_is_closed_without_a_bump_at_any_gain(limits, tmp_path):
    def plant(is_closed):
        flowsheet = Flowsheet("lag")
        lag = Sketchpad(lambda s: [Equation("lag", der(s.x), s.u - s.x)], inputs={"u": 3}, x=0)
        flowsheet.add(lag)
        if is_closed:
            pid = u.PID("pid", lag.x, setpoint=4, gain=1, Ti=1, **limits)
            flowsheet.drive(lag.u, flowsheet.add(pid).output)
        return flowsheet.compile()

    with exported(plant(True), tmp_path, start=plant(False).steady_state()) as fmu:
        assert fmu.start({"pid.gain": 10}).get(["u.u", "pid.integral"]) == approx([3, -7])


def test_a_pendulum_changes_its_states_and_keeps_its_period(tmp_path, monkeypatch):
    def relations(s):
        yield Equation("dx", der(s.x), s.vx)
        yield Equation("dy", der(s.y), s.vy)
        yield Equation("fx", der(s.vx), -s.pull * s.x)
        yield Equation("fy", der(s.vy), -s.pull * s.y - 9.81)
        yield Equation("rod", s.x**2 + s.y**2, s.L**2)

    x, y = np.sin(2.6), -np.cos(2.6)
    model = sketched(relations, parameters={"L": 1}, x=x, y=y, vx=0, vy=0, pull=None).compile()
    half = 2 * ellipk(np.sin(1.3) ** 2) / 9.81**0.5
    with exported(model, tmp_path, version=3) as fmu:
        fmu.start().step(half / 3)
        fmu.restore(fmu.save())
        found = fmu.run([half, 2 * half], ["u.x", "u.y"])
        assert [*found["u.x"], *found["u.y"]] == approx([-x, x, y, y], abs=1e-6)
        fmu.fmu.reset()
        with pytest.raises(Exception, match="ExitInitializationMode"):
            fmu.start({"u.L": 2})
        assert "which contradicts a constraint" in fmu.logged[-1][1]
    monkeypatch.setattr("flowsheet.exchange.fmu.forms.MOST_FORMS", 1)
    with (
        Importer(model.to_fmu(tmp_path / "one.fmu")) as fmu,
        pytest.raises(Exception, match="DoStep"),
    ):
        fmu.start().step(half)
    assert "`u.vx` turn singular, and the FMU holds no better choice" in fmu.logged[-1][1]


def test_an_event_sets_a_computed_quantity(tmp_path):
    def relations(s):
        yield Equation("rise", der(s.h), 1)
        yield Equation("volume", s.V, s.h**2)
        yield When("dump", s.V > 4, {s.V: 1})

    path = sketched(relations, h=0.5, V=None).compile().to_fmu(tmp_path / "plant.fmu")
    with Importer(path, logging=True) as fmu:
        fmu.start().step(2.75)
        assert fmu["u.h"] == approx(1.25)
        assert [text for _, text in fmu.logged] == [
            f"At t = {t} s, u.dump: u.V = 1" for t in (1.5, 2.5)
        ]


def test_a_sample_sees_an_input_that_jumps_at_its_time(tmp_path):
    plant = Flowsheet("sampled")
    source = plant.add(Sketchpad(lambda s: [Equation("y", s.y, s.u)], inputs={"u": 0}, y=None))
    plant.add(u.PID("pid", source.y, setpoint=0, gain=-1, Ti=1, dt=0.1))
    with exported(plant.compile(outputs=["pid.output"]), tmp_path) as fmu:
        assert [x.name for x in fmu.description.outputs[0].dependencies] == ["u.u"]
        fmu.start(startTime=1000.3)
        for k in range(300):  # steps that are added up drift off the ticks
            fmu.set({"u.u": -7})
            assert fmu["pid.output"] == approx(-7 + 0.1 * k * (k - 1) / 2)
            fmu.set({"u.u": k})
            fmu.step(0.1)


def test_a_reactant_of_order_zero_stays_used_up(tmp_path):
    fluid = u.Liquid("liquid", ["A", "B"])
    reactor = u.CSTR("r", fluid, [u.Reaction("x", "A -> B", k=1, orders={"A": 0})], V=1)
    model = line(u.Feed("f", fluid, F=0.1, c={"A": 4}), reactor, u.Product("o", fluid)).compile()
    with exported(model, tmp_path, start=model.steady_state()) as fmu:
        assert fmu.start(tolerance=1e-10)["r.rate[x]"] == approx(0.4)
        fmu.set({"f.c[A]": 30})
        fmu.step(10)
        assert fmu["r.c[A]"] == approx(20 * (1 - np.exp(-1)), rel=1e-7)


def test_a_dead_time_forgets_what_it_no_longer_needs(tmp_path):
    def relations(s):
        yield Equation("x", der(s.x), s.u)
        yield Equation("y", s.y, delay(s.x, 2.5))

    with exported(sketched(relations, inputs={"u": 1}, x=0, y=None).compile(), tmp_path) as fmu:
        fmu.start().step(50_000)
        assert len(fmu.to_bytes(fmu.save())[0]) < 2000
        fmu.step(1)
        assert fmu["u.y"] == approx(49_998.5, rel=1e-12)


def test_a_fold_and_a_late_start_are_warned_of(tmp_path):
    def relations(s):
        yield Equation("x", der(s.x), s.z)
        yield Equation("cubic", s.z**3 - s.z, TIME - 1)

    with exported(sketched(relations, x=0, z={"guess": -1.3}).compile(), tmp_path) as fmu:
        fmu.start(startTime=10).step(7)
        assert fmu["u.z"] == approx(2)
    assert [status for status, _ in fmu.logged] == [WARNING, WARNING]
    assert "`TIME` counts from there" in fmu.logged[0][1]
    assert fmu.logged[1][1].startswith(f"At t = {11 + 2 / 27**0.5:.5f}"[:-1])
    assert "`u.z` was following ends at a fold" in fmu.logged[1][1]


def test_a_doubt_is_told_once_though_it_passes_within_a_step(tmp_path):
    def relations(s):
        yield Equation("x", der(s.x), 1)
        yield Doubt("range", (s.x - 5) ** 2 < 1, "the law is extrapolated.")

    with exported(sketched(relations, x=0).compile(), tmp_path) as fmu:
        fmu.start(stopTime=30).step(30)
    assert fmu.logged == [(WARNING, "At t = 4.05 s, in `u`, the law is extrapolated.")]
