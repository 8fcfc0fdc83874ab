"""Laws that hold for every plant, tried on seeded random ones."""

import random
import warnings

import casadi
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import example as seed_example
from hypothesis import strategies as st
from plants import AIR, Sketchpad, alone, brine, cascade_names, cascade_rates
from pytest import approx

from examples import cascade, cstr, level_cstr, mixing_tank, recycle, tank_and_valves, van_de_vusse
from flowsheet import Balance, Equation, Flowsheet, FlowsheetWarning, ModelError, SolveError, Table
from units import CSTR, Feed, Mixer, Product, Pump, Reaction, Splitter, Tank, Valve

seeds = st.integers(0, 2**32)
CASCADE = cascade.build()


def random_plant(seed, order=None):
    """Library units joined at random, well posed or not. `order` shuffles the declarations."""
    draw, fluid = random.Random(seed), brine()
    decay = [Reaction("decay", "2 salt ->", k=1e-4, heat=-1e4)]

    def feed(name):
        sets = draw.choice([{"F": draw.uniform(1e-3, 1e-2)}, {"p": AIR + draw.uniform(2e4, 1e5)}])
        return Feed(name, fluid, **sets, T=draw.uniform(290, 350), c={"salt": draw.uniform(1, 99)})

    makers = [
        *[lambda name: Valve(name, fluid, Cv=draw.uniform(1e-5, 1e-4))] * 4,
        lambda name: Pump(name, fluid, F=draw.uniform(1e-3, 1e-2)),
        lambda name: Tank(
            name, fluid, area=draw.uniform(1, 3), inlet_at=draw.choice(["top", "bottom"])
        ),
        lambda name: CSTR(name, fluid, decay, V=draw.uniform(0.5, 2)),
        lambda name: CSTR(name, fluid, decay, area=draw.uniform(1, 3)),
        lambda name: Mixer(name, fluid),
        lambda name: Splitter(name, fluid, fractions=draw.choice([None, [0.4]])),
    ]
    links, loose = [], [feed("feed").outlet]
    spare = []
    for k in range(draw.randint(1, 6)):
        unit = draw.choice(makers)(f"u{k}")
        links.append((loose.pop(draw.randrange(len(loose))), unit.inlets[0]))
        loose += unit.outlets
        spare += unit.inlets[1:]
    for k, inlet in enumerate(spare):
        recycles = len(loose) > 1 and draw.random() < 0.6
        links.append((loose.pop() if recycles else feed(f"feed{k}").outlet, inlet))
    links += [
        (outlet, Product(f"out{k}", fluid, p=AIR + 3000, T=300, c={}).inlet)
        for k, outlet in enumerate(loose)
    ]
    if order is not None:
        random.Random(order).shuffle(links)
    plant = Flowsheet("random")
    for link in links:
        plant.connect(*link)
    return plant


def compiled(plant):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FlowsheetWarning)
        return plant.compile(inputs=[])


def original_residuals(plant, model, point):
    """Each unit's own equations and balances at a point, with d(holdup)/dt by differences."""

    def value(expression, at):
        symbols = casadi.symvar(casadi.SX(expression))
        numbers = [at.get(s, 0) for s in symbols]
        return float(casadi.Function("value", symbols, [casadi.SX(expression)]).call(numbers)[0])

    def moved(dt):
        return model.evaluate({n: point[n] + dt * rate for n, rate in point.derivatives.items()})

    dt = 1e-4 / max([abs(rate / point[n]) for n, rate in point.derivatives.items()] + [0.01])
    before, after = moved(-dt), moved(dt)
    for _, unit in plant.graph.nodes(data="unit"):
        for relation in unit.equations():
            if isinstance(relation, Equation):
                yield relation.name, value(relation.lhs, point), value(relation.rhs, point), 0
            elif isinstance(relation, Balance):
                terms = [
                    value(t, point)
                    for t in (relation.inflow, relation.outflow, relation.generation)
                ]
                first, last = (value(relation.holdup, at) for at in (before, after))
                size = max(*map(abs, terms), 1e-9 * abs(last) / dt)  # or the difference's roundoff
                yield relation.name, (last - first) / (2 * dt), terms[0] - terms[1] + terms[2], size


@settings(max_examples=120)
@given(seeds)
def test_a_random_plant_is_right_or_is_refused_by_name(seed):
    plant = random_plant(seed)
    try:
        model = compiled(plant)
        draw = random.Random(seed)
        start = model.evaluate()
        states = {name: start[name] * draw.uniform(1.05, 1.3) + 0.01 for name in model.states}
        point = model.evaluate(states)
    except (ModelError, SolveError) as error:
        assert any(f"`{name}" in str(error) for name in plant.graph)
        assert plant.check().ok == isinstance(error, SolveError)
        return
    # A level that is pinned at zero leaves only the film of an empty tank, and no smooth regime.
    assume(all(point[name] > 1e-6 for name in point if name.endswith(".h")))
    for name, left, right, size in original_residuals(plant, model, point):
        assert left == approx(right, rel=1e-6, abs=1e-6 * size + 1e-10), name
    with warnings.catch_warnings(record=True) as corners:
        warnings.filterwarnings("always", ".*which the linear model misses", FlowsheetWarning)
        A = model.linearize(point).A
    assume(not corners)  # where it says that there is no one slope to compare with
    for column, name in enumerate(model.states):
        step = 1e-5 * states[name]
        up, down = (
            model.evaluate(states | {name: states[name] + s}).derivatives for s in (step, -step)
        )
        slopes = [(up[state] - down[state]) / (2 * step) for state in model.states]
        assert A[:, column] == approx(slopes, rel=1e-4, abs=1e-8), name


@settings(max_examples=40)
@given(seeds, seeds)
def test_the_order_of_units_changes_no_result(seed, order):
    results = []
    for plant in random_plant(seed), random_plant(seed, order):
        try:
            point = compiled(plant).evaluate()
            results.append(dict(point) | {f"d {n}": rate for n, rate in point.derivatives.items()})
        except (ModelError, SolveError):
            results.append({})
    assert results[0] == approx(results[1], rel=1e-8, abs=1e-10)


@settings(max_examples=20)
@given(st.permutations(range(4)))
def test_the_order_of_equations_changes_no_result(order):
    def relations(s):
        stated = [
            Balance("sum", s.x + s.y, outflow=s.a),
            Equation("tie", s.y, 3 * s.x),
            Equation("loop", s.a + s.b**3, 10 * s.x),
            Equation("more", s.a, s.b),
        ]
        return [stated[k] for k in order]

    point = alone(Sketchpad(relations, x=1, y=None, a=None, b=None)).compile().evaluate()
    (state,) = point.derivatives
    assert (point["u.a"], point.derivatives[state]) == approx((2, -point[state] / 2))


def network(seed):
    """Tanks joined by valves, with two ports to the outside, and valves that open and shut."""
    draw, fluid = random.Random(seed), brine()
    count = draw.randint(2, 4)
    pairs = [(k, draw.randrange(k)) for k in range(1, count)] + [
        tuple(draw.sample(range(count), 2))
    ]
    contents = lambda: (draw.uniform(280, 360), {"salt": draw.uniform(10, 90)})  # noqa: E731
    tanks = []
    for k in range(count):
        T0, c0 = contents()
        ports = {
            "inlets": sum(b == k for _, b in pairs) + (k == 0),
            "outlets": sum(a == k for a, _ in pairs) + (k == 1),
        }
        shape = {
            "area": draw.uniform(0.3, 2),
            "h0": draw.choice([0, draw.uniform(0.1, 3)]),
            "p": AIR + draw.choice([0, 0, 2e4]),
        }
        tanks.append(
            Tank(
                f"t{k}",
                fluid,
                inlet_at=draw.choice(["top", "bottom", "bottom"]),
                T0=T0,
                c0=c0,
                **ports,
                **shape,
            )
        )
    (T_feed, c_feed), (T_sea, c_sea) = contents(), contents()
    feed, sea = (
        Feed("feed", fluid, p=AIR + draw.uniform(0, 3e4), T=T_feed, c=c_feed),
        Product("sea", fluid, T=T_sea, c=c_sea),
    )
    outlets = [list(tank.outlets) for tank in tanks]
    ends = [(outlets[a].pop(), tanks[b]) for a, b in pairs] + [
        (feed, tanks[0]),
        (outlets[1].pop(), sea),
    ]
    plant, inputs = Flowsheet("network"), {}
    for k, (source, target) in enumerate(ends):
        plant.connect(source, Valve(f"v{k}", fluid, Cv=draw.uniform(5e-5, 5e-4)), target)
        openings = [draw.choice([0, 1, draw.random()]) for _ in range(3)]
        inputs[f"v{k}.opening"] = Table(
            [0, draw.uniform(1, 300), draw.uniform(301, 600)], openings, hold=True
        )
    return plant.compile(), inputs, [tank.name for tank in tanks]


@settings(max_examples=15)
@given(seeds)
@seed_example(9194)  # an empty tank whose valve opens late
@seed_example(358)  # empty tanks that fill and drain through the same ports
@seed_example(7116)  # levels of a centimetre that come to rest together
def test_networks_conserve_and_stay_within_what_is_put_in(seed):
    model, inputs, tanks = network(seed)
    run = model.simulate(1000, inputs=inputs)
    fullest = run.at(run.t[sum(run[f"{tank}.V"] for tank in tanks).argmax()])
    assume(max(fullest[f"{tank}.h"] for tank in tanks) > 1e-6)  # or there is only rounding
    audit = run.balances()
    for balance, name in ("volume", None), ("species[salt]", "c[salt]"), ("energy", "T"):
        terms = [audit[f"{tank}.{balance}"] for tank in tanks]
        size = max(abs(t[term]) for t in terms for term in ("change", "inflow", "outflow"))
        size += sum(fullest.balance(f"{tank}.{balance}").holdup for tank in tanks)
        assert sum(abs(t.error) for t in terms) <= 1e-6 * size
        if name:
            given = [run[f"{unit}.{name}"][0] for unit in ("feed", "sea", *tanks)]
            found = np.array([run[f"{tank}.{name}"] for tank in tanks])
            assert min(given) * (1 - 1e-6) <= found.min() <= found.max() <= max(given) * (1 + 1e-6)


EXAMPLES = cascade, cstr, level_cstr, mixing_tank, recycle, tank_and_valves, van_de_vusse


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda module: module.__name__)
def test_steady_states_over_random_settings(example):
    """75 settings for each of seven plants."""
    model, draw = example.build(), random.Random(1)
    nominal, found = model.evaluate(), 0
    names = {
        *model.check().free_inputs,
        *model.inputs,
        *(n for n in nominal if n.endswith((".UA", ".k", ".k0", ".Cv"))),
    }
    for _ in range(75):
        values = {}
        for name in sorted(names):
            spread = {"K": 0.06, "Pa": 0.15}.get(nominal.measure(name), 1)
            values[name] = nominal[name] * np.exp(spread * draw.uniform(-1, 1))
            values[name] = min(values[name], 0.98) if nominal.measure(name) == "" else values[name]
        try:
            point = model.steady_state(values)
        except SolveError:
            with pytest.raises(SolveError):  # so no long run settles there either
                model.simulate(1e6, values=values)
            continue
        found += 1
        again = model.evaluate(values | {name: point[name] for name in model.states})
        slopes = np.abs(model.linearize(point).A) @ [
            abs(point[name]) + 1e-6 for name in model.states
        ]
        assert (np.abs(list(again.derivatives.values())) <= 1e-9 * slopes + 1e-14).all()
        assert min(point[name] for name in model.states) >= 0
    assert found > 60


@settings(max_examples=25)
@given(st.floats(0, 1500), st.floats(300, 370), st.floats(280, 320))
def test_the_cascade_rests_where_its_hand_written_equations_do(feed_c, feed_T, coolant_T):
    point = CASCADE.steady_state({"feed.c[A]": feed_c, "feed.T": feed_T, "coolant.T": coolant_T})
    x = [point[name] for name in cascade_names(3)]
    assert cascade_rates(x, 3, feed_c, feed_T, coolant_T) == approx(0, abs=1e-9)
