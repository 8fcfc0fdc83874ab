"""The benchmark's tools solve the same problem. Nothing is timed."""

import numpy as np
import pytest

from benchmarks import problem, races, reference
from benchmarks.measure import Key, Results
from benchmarks.report import report
from benchmarks.runner import Timing
from benchmarks.targets import Target
from benchmarks.tools import casadi_loop, ours, scipy_banded


def answer(cascade, work):
    given = getattr(cascade, work)()
    return given() if callable(given) else given


def test_the_equations_rest_at_the_textbook_steady_state():
    stages = [
        [54.331165, 398.436926, 327.022893],
        [39.159512, 339.597121, 309.954529],
        [37.250399, 314.876938, 302.869780],
    ]
    assert problem.rates(np.ravel(stages), np.array([1000, 350, 300])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("tool", [casadi_loop, scipy_banded])
def test_runs_agree(tool):
    theirs = answer(tool.Cascade(3), "simulate")
    assert reference.error(answer(ours.Cascade(3), "simulate"), theirs) < 1e-6
    assert reference.error(theirs, reference.simulate(3)) < 1e-6


@pytest.mark.parametrize("tool", [casadi_loop, ours])
def test_steady_states_and_linear_models_agree(tool):
    cascade = tool.Cascade(3)
    for work in "steady_state", "linearize":
        assert reference.error(answer(cascade, work), getattr(reference, work)(3)) < 1e-10


def test_single_steps_can_still_be_reached():
    cascade = ours.Cascade(3)
    cascade.newton_step()
    assert cascade.integrator_steps() > 0


@pytest.mark.parametrize(
    ("seconds", "error", "verdict"),
    [(1.4, 1e-8, "| met |"), (1.6, 1e-8, "missed"), (1, 0.1, "not"), (1, np.nan, "not")],
)
def test_only_a_right_answer_meets_a_target(seconds, error, verdict):
    results = Results()
    results.add(Key("flowsheet", 30, "simulate"), Timing([9, seconds], error))
    results.add(Key("casadi", 30, "simulate"), Timing([9, 1], 1e-8))
    target = Target("", "", *results.timings, 1.5)
    assert verdict in report(results, [target]).splitlines()[-1]


def test_a_race_is_run_at_equal_error():
    exact = np.ones(3)
    race = races.Race(
        "p",
        exact,
        lambda rtol: (1e-9 / rtol, exact + rtol),
        {"peer": lambda: (0.004, exact + 2e-6)},
    )
    assert next(races.rows(race, 1))[-3:] == ["1e-06", "1e-06", "0.25"]


def test_the_thermostat_follows_its_closed_form():
    run = races.thermostat.build().simulate(races.thermostat.TIMES)
    assert run["tank.T"] == pytest.approx(races.thermostat.exact()[:, 0], rel=1e-8)
