"""Degrees of freedom, algebraic loops and index reduction."""

import casadi
import numpy as np
import pytest
import sympy
from plants import AIR, RHO_G, Sketchpad, alone, brine, digits, line, sketched, water
from pytest import approx
from scipy.special import lambertw

from examples import recycle
from flowsheet import (
    TIME,
    Balance,
    Equation,
    Flowsheet,
    FlowsheetWarning,
    ModelError,
    SolveError,
    Step,
    der,
)
from units import (
    CSTR,
    PID,
    Feed,
    Heater,
    Liquid,
    Mixer,
    Product,
    Pump,
    Reaction,
    Splitter,
    Surroundings,
    Tank,
    Valve,
)


def test_degrees_of_freedom():
    def volume(s):
        yield Balance("volume", s.V, inflow=s.F0, outflow=s.F)
        yield Equation("outflow", s.F, 0.1 * s.V)

    def species(s):
        yield from volume(s)
        yield Balance("A", s.V * s.c, inflow=s.F0 * s.c0, outflow=s.F * s.c, generation=-s.V * s.c)

    assert sketched(volume, inputs={"F0": 1}, V=1, F=None).check().degrees_of_freedom == 1
    report = sketched(species, inputs={"F0": 1, "c0": 1}, V=1, c=0, F=None).check()
    assert (report.free_inputs, report.index, report.variables, report.equations) == (
        ("u.F0", "u.c0"),
        1,
        3,
        3,
    )

    heater = Sketchpad(
        lambda s: [Balance("energy", 9 * s.T, inflow=s.Q + s.feed + s.air, outflow=2 * s.T)],
        inputs={"Q": 1, "feed": 290, "air": 280},
        T=300,
    )
    plant = alone(heater)
    assert (plant.check().degrees_of_freedom, plant.check().index) == (3, 0)
    plant.drive(heater.Q, plant.add(PID("tc", heater.T, setpoint=320, gain=2, Ti=9)).output)
    assert plant.check().free_inputs == ("u.feed", "u.air")


def joined_tanks(first=None, second=None, fluid=None, **feed):
    fluid = fluid or water()
    a = Tank("a", fluid, area=1, h0=first)
    b = Tank("b", fluid, area=3, inlet_at="bottom", h0=second)
    return line(
        Feed("feed", fluid, F=0.01, **feed),
        a,
        b,
        Valve("valve", fluid, Cv=1e-4),
        Product("out", fluid),
    )


def test_joined_tanks_act_as_one():
    plant = joined_tanks()
    report, model = plant.check(), plant.compile()
    assert (report.index, model.states, report.cautions) == (2, ("a.h",), [])
    assert "`b.h` is no state" in str(report)
    point, level = model.steady_state(), 1e4 / RHO_G
    assert (point["a.h"], point["b.h"]) == approx((level, level))
    assert model.linearize(point).A[0, 0] == approx(-0.01 / (2 * level) / 4)
    run = model.simulate(10, start={"b.h": 2}, values={"valve.opening": 0})
    assert run["a.h"] == approx(2 + 0.01 * run.t / 4)
    assert run["a.outlet.F"] == approx(0.0075)


def test_joined_tanks_keep_their_own_contents():
    model = joined_tanks(fluid=brine(), T=300, c={"salt": 5}).compile()
    assert model.states == ("a.h", "a.c[salt]", "a.T", "b.c[salt]", "b.T")
    assert model.simulate(300, start={"b.c[salt]": 0, "a.T": 350}).balances().worst < 1e-6


def test_a_start_value_on_the_removed_state_counts():
    assert joined_tanks(second=2.5).compile().evaluate()["a.h"] == approx(2.5)


def test_contradictory_start_values_are_reported():
    plant = joined_tanks(1, 2)
    assert "`b.h` is given the start value 2 m, which contradicts" in plant.check().cautions[0]
    with pytest.warns(FlowsheetWarning, match="contradicts"):
        model = plant.compile()
    with pytest.raises(ModelError, match=r"`b\.h`.*make it 1 m from `a\.h`"):
        model.simulate(1)
    assert model.simulate(1, start={"b.h": 3})["a.h"][0] == approx(3)
    with pytest.raises(ModelError, match="contradicts"):
        model.simulate(1, start={"a.h": 1, "b.h": 3})


def test_instant_equilibrium():
    def relations(s):
        yield Balance("A", 2 * s.cA, inflow=0.1 * s.c0, outflow=0.1 * s.cA, generation=-s.r)
        yield Balance("B", 2 * s.cB, outflow=0.1 * s.cB, generation=s.r)
        yield Equation("equilibrium", s.cB, 3 * s.cA)

    plant = sketched(relations, inputs={"c0": 8}, cA=None, cB=None, r=None)
    model = plant.compile()
    point = model.steady_state()
    assert (plant.check().index, len(model.states)) == (2, 1)
    assert (point["u.cA"], point["u.cB"], point["u.r"]) == approx((2, 6, 0.6))
    assert model.linearize(point).poles() == approx([-0.05])


def held_temperature(kind):
    def relations(s):
        yield Balance("energy", 500 * s.T, inflow=10 * s.feed + s.Q, outflow=10 * s.T)
        yield Equation("held", s.T, s.target)

    declared = {"inputs": {"feed": 290}, "parameters": {}}
    declared[kind]["target"] = 320
    return sketched(relations, **declared, T=None, Q=None)


def test_a_temperature_held_exactly():
    plant = held_temperature("parameters")
    model = plant.compile(outputs=["u.Q"])
    assert (plant.check().index, model.states) == (2, ())
    assert model.steady_state()["u.Q"] == approx(300)
    assert model.linearize(model.steady_state()).D.tolist() == [[-10]]
    assert model.simulate([0, 1, 2], inputs={"u.feed": Step(at=1, by=5)})["u.Q"] == approx(
        [300, 250, 250]
    )


def test_the_cause_of_a_high_index_is_no_input_but_can_be_driven():
    plant = held_temperature("inputs")
    with pytest.raises(
        ModelError, match=r"`u\.target` cannot be an input.*`u\.held`.*`drive`"
    ) as raised:
        plant.compile()
    assert (plant.check().problems, plant.check().index) == ([str(raised.value)], 2)
    plant.drive("u.target", 300 + 2 * TIME)
    run = plant.compile().simulate(5)
    assert run["u.Q"] == approx(1000 + 10 * (10 + 2 * run.t))


def pendulum(degrees):
    def relations(s):
        yield Equation("dx", der(s.x), s.vx)
        yield Equation("dy", der(s.y), s.vy)
        yield Equation("fx", der(s.vx), -s.pull * s.x)
        yield Equation("fy", der(s.vy), -s.pull * s.y - 9.81)
        yield Equation("rod", s.x**2 + s.y**2, 1)

    angle = np.radians(degrees)
    return sketched(relations, x=np.sin(angle), y=-np.cos(angle), vx=0, vy=0, pull=None)


def test_pendulum_at_rest():
    plant = pendulum(0)
    model = plant.compile()
    assert (plant.check().index, model.states) == (3, ("u.x", "u.vx"))
    poles = model.linearize(model.steady_state()).poles()
    assert sorted(poles.imag) == approx([-(9.81**0.5), 9.81**0.5])
    assert poles.real == approx([0, 0], abs=1e-12)


def test_a_point_where_the_states_are_singular_is_not_taken_for_rest():
    point = pendulum(60).compile().steady_state()
    assert (point["u.x"], point["u.y"], point["u.pull"]) == approx((0, -1, 9.81))
    with pytest.raises(SolveError, match=r"compile with `states=\['u.x', 'u.vx'\]`"):
        pendulum(80).compile(states=["u.y", "u.vy"]).steady_state()


def test_a_start_left_to_the_compiler_avoids_a_singular_zero():
    def blowdown(s):
        yield Balance("moles", s.n, outflow=s.flow)
        yield Balance("energy", s.n * 20 * s.T, outflow=s.flow * 28 * s.T)
        yield Equation("gas law", s.p, s.n * 8 * s.T)
        yield Equation("valve", s.flow, 1e-5 * (s.p - 1e5))

    model = sketched(blowdown, n=None, T=300, p=1e6, flow=None).compile()
    assert model.evaluate()["u.n"] == approx(1e6 / 2400)
    assert model.steady_state()["u.T"] == approx(300 * 0.1 ** (0.4 / 1.4))


@pytest.mark.parametrize("states", [None, ["u.y", "u.vy"]])
def test_pendulum_period(states):
    plant = pendulum(60)
    unit = plant.graph.nodes["u"]["unit"]
    run = plant.compile(states=states).simulate(3, until=casadi.logic_and(unit.vx < 0, TIME > 1.5))
    assert run.t[-1] == digits("2.15287467")
    assert run["u.x"] ** 2 + run["u.y"] ** 2 == approx(1, abs=1e-12)


def test_pendulum_changes_its_states_on_the_way():
    run = pendulum(150).compile().simulate(4)
    energy = (run["u.vx"] ** 2 + run["u.vy"] ** 2) / 2 + 9.81 * run["u.y"]
    assert energy == approx(9.81 * np.cos(np.radians(30)), rel=1e-6)
    assert run["u.x"].min() == approx(-1, abs=1e-3)


def test_a_singular_choice_of_states_names_a_better_one():
    model = pendulum(80).compile()
    with pytest.raises(SolveError, match=r"states=\['u.x', 'u.vx'\]"):
        model.linearize(pendulum(0).compile().evaluate())


def test_a_second_derivative():
    model = sketched(lambda s: [Equation("spring", der(der(s.x)), -4 * s.x)], x=1).compile()
    run = model.simulate(3)
    assert model.states == ("u.x", "der(u.x)")
    assert run["u.x"] == approx(np.cos(2 * run.t), abs=1e-6)


def test_a_nonlinear_holdup():
    relations = lambda s: [Balance("cone", s.h**3 / 3, inflow=2)]  # noqa: E731
    run = sketched(relations, h=1).compile().simulate(4)
    assert run["u.h"] == approx((1 + 6 * run.t) ** (1 / 3), rel=1e-6)


@pytest.mark.parametrize("share", [0, 0.6, 0.95])
def test_a_recycle_changes_only_the_inner_flow(share):
    model = recycle.build()
    point = model.steady_state({"splitter.fraction[0]": share})
    assert point["reactor.c[A]"] == approx(1000 * 0.02 / 0.05)
    assert point["reactor.inlet.F"] == approx(0.002 / (1 - share))
    assert model.linearize(point).poles() == approx([-0.05])


def test_a_total_recycle_is_an_error_and_no_infinity():
    with pytest.raises(SolveError, match="no finite value"):
        recycle.build().steady_state({"splitter.fraction[0]": 1})


def test_a_driven_volume():
    fluid = brine()
    vessel = CSTR("vessel", fluid, V=1, T0=350)
    plant = line(Feed("feed", fluid, F=0.01, T=350), vessel, Product("out", fluid))
    for attempt in (
        lambda: plant.compile(inputs=["vessel.V"]),
        lambda: plant.compile(disturbances=["brine.density"]),
        lambda: plant.compile().simulate(9, inputs={"vessel.V": Step(at=1, by=1)}),
        lambda: plant.compile().stepper().step(1, {"vessel.V": 2}),
    ):
        with pytest.raises(ModelError, match=r"rate of change.*holdup of `vessel\..*`drive`"):
            attempt()
    plant.drive(vessel.V, 1 + 0.004 * TIME)
    run = plant.compile().simulate(100)
    assert run["vessel.T"] == approx(350, abs=1e-9)
    assert run["vessel.outlet.F"] == approx(0.006)


def test_chemical_akzo_nobel():
    """From the Test Set for IVP Solvers."""

    def relations(s):
        r1, r2 = 18.7 * s.y1**4 * casadi.sqrt(s.y2), 0.58 * s.y3 * s.y4
        r3, r4 = 0.58 / 34.4 * s.y1 * s.y5, 0.09 * s.y1 * s.y4**2
        r5, inflow = 0.42 * s.y6**2 * casadi.sqrt(s.y2), 3.3 * (0.9 / 737 - s.y2)
        yield Equation("1", der(s.y1), -2 * r1 + r2 - r3 - r4)
        yield Equation("2", der(s.y2), -r1 / 2 - r4 - r5 / 2 + inflow)
        yield Equation("3", der(s.y3), r1 - r2 + r3)
        yield Equation("4", der(s.y4), -r2 + r3 - 2 * r4)
        yield Equation("5", der(s.y5), r2 - r3 + r5)
        yield Equation("6", 0, 115.83 * s.y1 * s.y4 - s.y6)

    plant = sketched(relations, y1=0.444, y2=0.00123, y3=0, y4=0.007, y5=0, y6=None)
    end = plant.compile().simulate(180, rtol=1e-13).final
    published = (
        0.115079492066,
        1.20383147157e-3,
        0.161156288741,
        3.65615642125e-4,
        1.70801088526e-2,
        4.87353131031e-3,
    )
    assert plant.check().index == 1
    assert [end[f"u.y{k}"] for k in range(1, 7)] == approx(published, rel=2e-11, abs=0)


def drained_through(*coefficients, **tank):
    fluid = water()
    valves = [Valve(f"v{k}", fluid, Cv=Cv) for k, Cv in enumerate(coefficients)]
    return line(
        Feed("feed", fluid, F=0.01),
        Tank("tank", fluid, area=2, **tank),
        *valves,
        Product("out", fluid),
    )


@pytest.mark.parametrize("coefficients", [(2e-4, 1e-4), (1e-4, 3e-4, 2e-4), (1e-3,) * 60])
def test_valves_in_series_act_as_one(coefficients):
    model = drained_through(*coefficients).compile()
    Cv = sum(c**-2 for c in coefficients) ** -0.5
    point, level = model.steady_state(), (0.01 / Cv) ** 2 / RHO_G
    assert point["tank.h"] == approx(level, rel=1e-9)
    assert model.linearize(point).A[0, 0] == approx(-0.01 / (4 * level), rel=1e-9)
    run = model.simulate(100, values={"feed.F": 0})
    assert run["tank.h"] == approx((1 - Cv * RHO_G**0.5 * run.t / 4) ** 2, rel=1e-6)


def test_what_stays_implicit_is_printed_and_differentiated():
    model = drained_through(2e-4, 1e-4).compile()
    assert "with v0.outlet.p implicit in\n  0 = " in str(model.equations())
    point = model.steady_state()
    symbolic = model.jacobians().A[0, 0].subs({sympy.Symbol(n): x for n, x in point.items()})
    assert float(symbolic) == approx(-0.01 / (4 * point["tank.h"]))


def test_valves_in_series_run_dry_and_shut():
    model = drained_through(2e-4, 1e-4, p=2e5).compile()
    assert model.simulate(600, values={"feed.F": 0}).final["tank.h"] == approx(0, abs=1e-8)
    run = model.simulate(
        20, inputs={"v0.opening": Step(at=5, to=0), "v1.opening": Step(at=10, to=0)}
    )
    assert run.final["tank.h"] - run.at(5)["tank.h"] == approx(0.075)


def test_a_tee_between_valves():
    fluid = brine()
    tee = Splitter("tee", fluid)
    plant = line(Feed("feed", fluid, p=AIR + 1e5, T=300), Valve("main", fluid, Cv=3e-4), tee)
    for k, Cv in enumerate((1e-4, 3e-4)):
        plant.connect(tee.outlets[k], Valve(f"v{k}", fluid, Cv=Cv), Product(f"out{k}", fluid))
    model = plant.compile(outputs=["v0.F"])
    point, flow = model.steady_state(), 2.4e-4 * 1e5**0.5
    assert (point["main.F"], point["v0.F"], point["out1.inlet.T"]) == approx((flow, flow / 4, 300))
    assert model.linearize(point)["v0.F", "feed.p"].D[0, 0] == approx(flow / 4 / 2e5)


def test_an_implicit_correlation():
    def relations(s):
        yield Equation("x", der(s.x), -s.w)
        yield Equation("correlation", s.w * casadi.exp(s.w), s.x)

    model = sketched(relations, x=5, w=None).compile()
    w = lambertw(5).real
    assert model.evaluate()["u.w"] == approx(w, rel=1e-13)
    assert model.linearize(model.evaluate()).A[0, 0] == approx(-w / (5 * (1 + w)), rel=1e-12)


@pytest.mark.parametrize(("target", "guess"), [(0.1, 1), (1, 0), (30, 1e-9)])
def test_the_roots_that_casadi_misses(target, guess):
    plant = sketched(lambda s: [Equation("root", casadi.sqrt(s.z), target)], z=guess)
    assert plant.compile().evaluate()["u.z"] == approx(target**2, rel=1e-12)


def test_a_loop_is_solved_within_its_bounds():
    plant = sketched(lambda s: [Equation("square", s.z**2, 4)], z={"high": 0})
    assert plant.compile().evaluate()["u.z"] == approx(-2)


def test_a_loop_with_no_solution_is_named():
    model = sketched(
        lambda s: [Equation("square", s.z**2, s.a)], parameters={"a": -1}, z=1
    ).compile()
    with pytest.raises(SolveError, match=r"`u\.z` from the equations `u\.square`"):
        model.evaluate()


def test_a_jump_in_an_unknown_is_not_taken_for_linear():
    plant = sketched(lambda s: [Equation("jump", s.z + 3 * (s.z > 1), 7)], z=None)
    assert plant.compile().evaluate()["u.z"] == approx(4)


@pytest.mark.parametrize("size", [2, 4, 7, 120])
def test_linear_loops_of_any_size(size):
    matrix = (
        np.diag(np.linspace(3, 4, size)) - np.eye(size, k=1) - np.eye(size, k=-1) + 0.1 * (size < 9)
    )

    def relations(s):
        z = [getattr(s, f"z{k}") for k in range(size)]
        for k, row in enumerate(matrix):
            yield Equation(f"row{k}", s.a * sum(w * z[j] for j, w in enumerate(row) if w), s.x)
        yield Equation("x", der(s.x), -z[0])

    plant = sketched(relations, parameters={"a": 1}, x=2, **{f"z{k}": None for k in range(size)})
    rate = np.linalg.solve(matrix, np.ones(size))[0]
    model = plant.compile()
    assert ("symbolically" if size <= 4 else "sparse solve") in plant.check().loops[0]
    assert model.linearize(model.evaluate()).A[0, 0] == approx(-rate, rel=1e-12)
    assert model.simulate(1).final["u.x"] == approx(2 * np.exp(-rate), rel=1e-7)


def test_a_loop_that_nobody_asks_for_is_not_solved_in_a_run(monkeypatch):
    from flowsheet.numeric.loops import Loops

    fluid = water()
    tank, valve = Tank("tank", fluid, area=1), Valve("valve", fluid, Cv=1e-4)
    model = line(
        Feed("feed", fluid, F=0.02), tank, Pump("pump", fluid, F=0.01), valve, Product("out", fluid)
    ).compile()
    with monkeypatch.context() as patch:
        patch.setattr(Loops, "solve", lambda *_: pytest.fail("a loop was solved"))
        run = model.simulate(10)
        assert run["tank.h"][-1] == approx(1.1)
    assert run["valve.inlet.p"] == approx(AIR + 1e4)


def test_a_set_flow_into_a_pressurised_tank_finds_its_pressure():
    fluid = water()
    tank = Tank("tank", fluid, area=1, outlets=0, p=9e5)
    point = (
        line(Feed("feed", fluid, F=0.01), Valve("valve", fluid, Cv=1e-4), tank).compile().evaluate()
    )
    assert point["feed.outlet.p"] == approx(9.1e5)


def test_chosen_states():
    fluid = brine()
    tank = Tank("tank", fluid, area=2, h0=1.5, T0=320)
    plant = line(
        Feed("feed", fluid, F=0.01, T=300),
        tank,
        Valve("valve", fluid, Cv=1e-4),
        Product("out", fluid),
    )
    natural, chosen = (
        plant.compile(),
        plant.compile(states=["tank.outlet.T", tank.V, "tank.c[salt]"]),
    )
    assert chosen.states == ("tank.outlet.T", "tank.V", "tank.c[salt]")
    assert chosen.evaluate()["tank.V"] == approx(3)
    assert chosen.evaluate().derivatives["tank.V"] == approx(0.01 - 1e-4 * (1.5 * RHO_G) ** 0.5)
    assert chosen.simulate(50)["tank.T"] == approx(natural.simulate(50)["tank.T"], rel=1e-7)
    assert "d(tank.V)/dt" in str(chosen.equations())
    for states, reason in (
        (["tank.h", "tank.V", "tank.T"], r"already determine `tank\.(h|V)`"),
        (["tank.h", "tank.T"], r"leave `tank\.c\[salt\]` undetermined"),
        (["tank.h", "tank.T", "tank.area"], "a parameter"),
        (["tank.h", "tank.T", "tank.outlet.T"], "one variable"),
    ):
        with pytest.raises(ModelError, match=reason):
            plant.compile(states=states)


def test_a_tank_piped_straight_to_a_product_is_pinned():
    fluid = water()
    plant = line(
        Feed("feed", fluid, F=0.01),
        Tank("tank", fluid, area=1),
        Product("out", fluid, p=AIR + RHO_G),
    )
    (caution,) = plant.check().cautions
    assert "`tank.h` is no state: it is pinned" in caution
    assert "add a valve or a pump" in caution
    with pytest.warns(FlowsheetWarning, match="pinned"):
        point = plant.compile().steady_state()
    assert (point["tank.h"], point["out.inlet.F"]) == approx((1, 0.01))


def test_walls_take_any_number_of_links():
    fluid = brine()
    vessel = CSTR("vessel", fluid, V=1)
    plant = line(Feed("feed", fluid, F=1e-3, T=300), vessel, Product("out", fluid))
    assert plant.compile().steady_state()["vessel.T"] == approx(300)
    plant.connect(vessel.wall, Heater("heater", Q=1e5).wall)
    plant.connect(Surroundings("air", T=280, UA=1000).wall, vessel.wall)
    assert plant.compile().steady_state()["vessel.T"] == approx(
        (4000 * 300 + 1e5 + 1000 * 280) / 5000
    )


def test_parallel_branches_that_rejoin():
    fluid = Liquid("mixture", ["A"])
    tee, mixer = Splitter("tee", fluid), Mixer("mixer", fluid)
    reactor = CSTR("reactor", fluid, [Reaction("decay", "A ->", k=0.01)], V=1)
    plant = Flowsheet("bypass")
    plant.connect(Feed("feed", fluid, F=0.04, c={"A": 100}), tee)
    plant.connect(
        tee.outlets[0], Valve("v0", fluid, Cv=1e-4), reactor, mixer, Product("out", fluid)
    )
    plant.connect(tee.outlets[1], Valve("v1", fluid, Cv=3e-4), mixer)
    assert plant.compile().steady_state()["out.inlet.c[A]"] == approx(0.25 * 50 + 0.75 * 100)


def test_a_chain_of_three_thousand_units():
    fluid = Liquid("mixture", ["A"])
    decay = [Reaction("decay", "A ->", k=1e-3)]
    reactors = [CSTR(f"r{k}", fluid, decay, V=1) for k in range(3000)]
    model = line(Feed("feed", fluid, F=1, c={"A": 1}), *reactors, Product("out", fluid)).compile()
    assert model.steady_state()["r2999.c[A]"] == approx(1.001**-3000)
    assert len(str(model).splitlines()) < 10
    with pytest.raises(ModelError) as raised:
        line(Feed("feed", fluid, F=1), *reactors, Product("out", fluid, F=2)).compile()
    assert "`feed` and `out` both set this flow" in str(raised.value)
    assert len(str(raised.value)) < 1500
