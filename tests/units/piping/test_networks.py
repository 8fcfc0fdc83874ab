"""Looped networks, with and without inertia."""

import pickle
from functools import cache
from math import pi, sqrt

import numpy as np
import pytest
from pytest import approx
from random_networks import RandomNetwork
from unit_rigs import ATM, between, water

import units as u
from examples import water_network
from flowsheet import Flowsheet, FlowsheetWarning, ModelError, SolveError, Step, Table, load, save

AREA = pi / 400
RESISTANCE = 0.2 * 1000 / (2 * AREA**2)  # Δp/F² of each metre
VALVE = 1e5 * 36**2
DEMAND = 0.01


def pipe(name, fluid, length, inertia=True):
    return u.Pipe(name, fluid, length=length, diameter=0.1, friction=0.02, inertia=inertia)


@cache
def ring(inertia, outputs=("long.F", "town.p")):
    """Two ways to one demand, of which the shorter has a valve."""
    fluid, plant = water(), Flowsheet("ring")
    fork = u.Node("fork", fluid, outlets=2)
    town = u.Node("town", fluid, inlets=2, outlets=0, demand=DEMAND)
    plant.connect(u.Feed("main", fluid, p=5e5), fork, pipe("long", fluid, 400, inertia), town)
    plant.connect(fork, pipe("short", fluid, 100, inertia), u.Valve("valve", fluid, Kv=100), town)
    return plant.compile(outputs=outputs)


LONG, SHORT = 400 * RESISTANCE, 100 * RESISTANCE + VALVE
LONG_FLOW = DEMAND / (1 + sqrt(LONG / SHORT))
both_ways = pytest.mark.parametrize("inertia", [True, False])


@both_ways
def test_a_ring_shares_its_flow_until_a_valve_shuts(inertia):
    point = ring(inertia).steady_state()
    assert (point["long.F"], point["town.p"]) == approx((LONG_FLOW, 5e5 - LONG * LONG_FLOW**2))
    run = ring(inertia).simulate(30, start=point, inputs={"valve.opening": Table([0, 20], [1, 0])})
    for shut in run.final, ring(inertia).steady_state({"valve.opening": 0}):
        assert shut["short.F"] == approx(0, abs=1e-14)
        assert shut["town.p"] == approx(5e5 - LONG * DEMAND**2)


def test_a_ring_has_one_mode():
    slopes = 2 * LONG * LONG_FLOW + 2 * SHORT * (DEMAND - LONG_FLOW)
    poles = ring(True).linearize(ring(True).steady_state()).poles()
    assert poles == approx([-slopes / (1000 * 500 / AREA)])


@both_ways
def test_a_ring_is_saved_pickled_and_swept(inertia, tmp_path):
    save(path := tmp_path / "ring.flowsheet", ring(inertia))
    for model in load(path), pickle.loads(pickle.dumps(ring(inertia))):
        cases = [{"town.demand": share * DEMAND} for share in (0.5, 2)]
        flows = model.sweep(lambda m, case: m.steady_state(case)["long.F"], cases, n_jobs=1)
        assert list(flows) == approx([0.5 * LONG_FLOW, 2 * LONG_FLOW])


@both_ways
def test_a_demand_that_the_pipes_cannot_carry(inertia):
    with pytest.raises(SolveError, match=r"would be -.* Pa.*a demand that the line cannot carry"):
        ring(inertia).steady_state({"town.demand": 1})


def test_a_trace_of_flow_in_a_stagnant_loop_does_not_stall_a_run():
    network = RandomNetwork(11, 8, inertia=0.5)  # `p3` and `p5` lead to a shut check valve
    point = network.model.steady_state()
    start = {**{name: point[name] for name in network.model.states}, "p3.F": 1e-13}
    run = network.model.simulate(900, start=start, inputs={"v6.opening": Table([10, 70], [1, 0])})
    network.check_losses(run.final)
    assert run.final["p3.F"] == approx(0, abs=1e-12)


def test_a_demand_cannot_jump_against_inertia():
    with pytest.raises(ModelError, match=r"`town\.demand` cannot take a signal.*`drive`"):
        ring(True).simulate(2, inputs={"town.demand": Step(at=1, to=0)})


def test_a_network_with_no_states_says_how_to_show_something():
    model = ring(False, None)
    for shown in model.steady_state(), model.equations():
        assert "compile(outputs=" in str(shown)


def test_a_valve_reads_no_signal_from_the_pipes_that_it_stops():
    assert "stroke-dasharray" not in str(RandomNetwork(3, 8, inertia=1).model.diagram())


def test_the_rises_around_a_loop_must_cancel():
    fluid, plant = water(), Flowsheet("stairs")
    fork, join = u.Splitter("fork", fluid), u.Mixer("join", fluid)
    up = u.Pipe("up", fluid, length=10, diameter=0.1, friction=0.02, rise="3 m")
    plant.connect(u.Feed("main", fluid, p=5e5), fork)
    plant.connect(fork.outlets[0], up, join, u.Product("out", fluid))
    plant.connect(fork.outlets[1], u.Valve("valve", fluid, Kv=100), pipe("flat", fluid, 10), join)
    with pytest.warns(FlowsheetWarning, match="rises around a loop .* add up to 3 m") as caught:
        plant.compile()
    assert len(caught) == 1


def test_a_valve_that_closes_fast_before_a_pipe_parts_the_column():
    fluid = water()
    model = between(fluid, u.Valve("valve", fluid, Kv=100), pipe("pipe", fluid, 500), up=4 * ATM)
    model, closing = model.compile(), {"valve.opening": Table([0, 1], [1, 0])}
    with pytest.raises(SolveError, match=r"0 Pa.*column would part.*close valves.*more slowly"):
        model.simulate(2, start=model.steady_state(), inputs=closing)


@pytest.mark.parametrize(
    ("seed", "inertia"),
    [
        (2, 0),
        (3, 1),
        (8, 0.5),  # whose check valve closes on pipes that have a dead end among them
        *(pytest.param(s, i, marks=pytest.mark.slow) for s in (0, 4, 6, 9) for i in (0, 0.5, 1)),
    ],
)
def test_a_random_network_keeps_its_laws_as_valves_shut_and_its_pump_slows(seed, inertia):
    network = RandomNetwork(seed, 8, inertia=inertia, species=["chlorine"] * (seed % 3 == 0))
    point = network.model.steady_state()
    inputs = {f"{v}.opening": Table([10, 70], [x, float(not x)]) for v, x in network.valves.items()}
    inputs["pump.speed"] = Table([100, 200], [1, 0.6])
    end = network.model.simulate(1e5, start=point, inputs=inputs).final
    assert end["pump.F"] == approx(0, abs=1e-12)
    for at_rest in point, end:
        network.check_continuity(at_rest)
        network.check_losses(at_rest)


@pytest.mark.parametrize("seed", [1, 11])
def test_a_network_with_demands_starts_running_and_draws_through_no_shut_valve(seed):
    network = RandomNetwork(seed, 8, inertia=1)
    first = network.model.simulate(1).at(0)
    network.check_continuity(first)
    network.check_losses(first)


@pytest.mark.parametrize(("seed", "pipes", "grid"), [(24, 8, False), (1, 50, True)])
def test_a_species_passes_through_rings(seed, pipes, grid):
    network = RandomNetwork(seed, pipes, species=["Cl"], grid=grid)
    point = network.model.steady_state()
    network.check_losses(point)
    assert point["riser.outlet.flowing.c[Cl]"] == approx(1)


def test_a_tower_that_alone_meets_the_demands_is_an_exact_integrator():
    model = water_network.build()
    for level in 35, 36.576, 40:
        assert model.linearize(model.evaluate({"tower.h": level})).poles().tolist() == [0]


@pytest.mark.parametrize("inertia", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_tower_spills_what_the_town_leaves(inertia):
    network = RandomNetwork(11, 8, inertia=inertia, tower=True)
    point = network.model.steady_state()
    network.check_losses(point)
    assert point["top.h"] == approx(4)
    assert point["top.spill"] == approx(point["pump.F"] - sum(network.demands))


def test_net1_gives_epanets_levels():
    """The figures of EPANET 2.00.12, which takes explicit Euler steps of an hour."""
    published = [123.07, 126.07, 128.14, 130.16, 131.28, 132.38, 132.59, 132.80, 133.86, 134.89]
    model, levels, flows = water_network.build(), [120.0], []
    for hour in range(len(published)):
        share = water_network.PATTERN[hour // 2]
        demands = {f"{n}.demand": f"{share * x} gpm" for n, (_, x) in water_network.NODES.items()}
        start = {"tower.h": f"{levels[-1]} ft", "switch.output": 1}
        point = model.simulate(1, start=start, values=demands).at(0)
        flows.append(point.to("gpm")["pump.F"])
        levels.append(levels[-1] + 3600 * point.derivatives["tower.h"] / 0.3048)
    assert flows[0] == approx(1866.18, abs=0.02)
    assert np.array(levels[1:]) == approx(published, abs=0.01)
