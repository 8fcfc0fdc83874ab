"""The benchmark's tools solve the same problems, and it reports them truly. Nothing is timed."""

import os
import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import builds, large, problem, races, steady, targets
from benchmarks.plants import Cascade, DeadTime, Thermostat, Valves, error
from benchmarks.timing import Failed, apart, loosest
from benchmarks.tools import builder

MARKS = {
    "PathSim": pytest.mark.skipif(not find_spec("pathsim"), reason="needs the extra `bench`"),
    "OpenModelica": [
        pytest.mark.slow,
        pytest.mark.skipif(not shutil.which("omc"), reason="needs OpenModelica's `omc`"),
    ],
}
CASES = [
    pytest.param(tool, plant, id=f"{tool}-{plant.kind}", marks=MARKS.get(tool, ()))
    for plant in (Thermostat(), Valves(), DeadTime(), Cascade(3))
    for tool in races.TOOLS
    if (plant.kind, tool) not in races.CANNOT
]


def test_the_equations_rest_at_the_textbook_steady_state():
    stages = [
        [54.331165, 398.436926, 327.022893],
        [39.159512, 339.597121, 309.954529],
        [37.250399, 314.876938, 302.869780],
    ]
    assert problem.rates(np.ravel(stages), np.array([1000, 350, 300])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("tool", "plant"), CASES)
def test_each_solver_gives_the_right_run(tool, plant, monkeypatch):
    monkeypatch.setattr(plant, "times", plant.times[:25])  # nine switches, or three dead times
    rtol = 1e-7 if tool == "PathSim" else 1e-9  # its steps are many, and slow
    for solver, run in builder(tool, plant)().items():
        assert error(run(rtol)[1], plant.exact()) < 1e-5, solver


def test_steady_states_and_linear_models_are_right():
    errors = [float(row[2]) for row in steady.rows(3, seconds=0)]
    assert len(errors) == 6
    assert max(errors) < 1e-6
    assert steady.steady_error(problem.start(3)) > 0.01


def test_the_plants_that_are_only_built_have_their_sizes():
    for name, states in ("own_units", 2), ("plug_flow", 3), ("column", 2):
        assert len(getattr(builds, name)(4).states) == 4 * states
    assert next(iter(list(large.rows(2))))[0].endswith(" 6 states")


def mock(seconds, error_of):
    return lambda rtol: (seconds / rtol**0.1, np.ones((2, 1)) + error_of(rtol))


def test_the_fastest_solver_is_chosen_at_equal_error():
    solvers = {
        "slow": mock(0.1, lambda rtol: rtol / 2),
        "quick": mock(0.01, lambda rtol: 50 * rtol),
        "wrong": mock(1e-5, lambda _: 0.1),
        "not a number": mock(1e-5, lambda _: np.nan),
    }
    name, setting = races.fastest(solvers, np.ones((2, 1)), seconds=0)
    assert (name, setting.rtol) == ("quick", pytest.approx(1e-8))
    assert loosest(solvers["wrong"], np.ones((2, 1)), 1e-6).error == pytest.approx(0.1)


def test_a_target_is_met_up_to_its_bound():
    assert [targets.row("", ours, 2, 0.7)[-1] for ours in (1.4, 1.5)] == ["met", "**missed**"]


def test_a_crash_costs_only_its_own_figure():
    with pytest.raises(Failed, match="crashed"):
        apart(os._exit, 1)


def test_a_failed_part_keeps_its_table_and_the_others_are_recorded(tmp_path, monkeypatch):
    page = shutil.copyfile(command.PAGE, tmp_path / "page.md")
    for part in command.PARTS:
        command.record(page, part, f"old {part}")
    monkeypatch.setattr(command, "PAGE", page)
    monkeypatch.setattr(command, "printed_by", {"steady": r"new \1 µs"}.get)
    monkeypatch.setattr("sys.argv", ["benchmarks", "races", "steady", "--record"])
    with pytest.raises(SystemExit, match="races"):
        command.main()
    text = page.read_text(encoding="utf-8")
    assert r"new \1 µs" in text
    assert [part for part in command.PARTS if f"old {part}" not in text] == ["steady"]
