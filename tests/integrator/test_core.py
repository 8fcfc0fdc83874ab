"""The core behind its header: its names, its operations, its threads, and data that are damaged."""

import contextlib
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi
import numpy as np
import pytest
from plants import every_operation, sketched
from pytest import approx
from scipy.special import erfinv

from flowsheet import TIME, Equation, Sine, SolveError, Table, When, delay, der
from flowsheet.compiler.nodes import OPERATIONS, NodeTable
from flowsheet.integrator import binding, toolchain
from flowsheet.integrator.binding import PLANT_TABLES, Core, Status
from flowsheet.simulation import integration


def members(enum):
    header = (toolchain.CORE / "core.h").read_text(encoding="utf-8")
    body = re.search(rf"{{([^{{]*)}} {enum};", re.sub(r"/\*.*?\*/", "", header, flags=re.S))[1]
    return [item.split()[0].removeprefix("FS_") for item in body.split(",")]


def test_python_and_the_header_agree():
    def upper(names):
        return [name.upper() for name in names]

    assert members("fs_operation") == [*upper(OPERATIONS), "OPERATION_COUNT"]
    assert members("fs_plant_table") == [*upper(PLANT_TABLES), "PLANT_TABLES"]
    tables = [name for name in members("fs_run_table") if not name.endswith("_TABLES")]
    assert tables == upper(binding.RUN_TABLES)
    for enum, ours in {
        "fs_status": Status,
        "fs_switch_flag": binding.Switch,
        "fs_event_kind": binding.EventKind,
        "fs_recording": binding.Recording,
    }.items():
        assert members(enum) == [*ours.__members__]


@pytest.mark.parametrize("point", [(0.3, 0.7), (1.5, -0.4), (-0.6, 2), (0, 0), (-2.5, -2.5)])
def test_each_operation_means_what_casadi_does(point):
    symbols, results = every_operation()
    expected = casadi.Function("f", [symbols], [results])(point).full().ravel()
    expected[OPERATIONS.index("erfinv")] = erfinv(point[0])  # CasADi's own has eight digits
    finite = np.flatnonzero(np.isfinite(expected))
    count = len(finite)
    arguments = casadi.vertcat(casadi.SX.sym("t"), symbols, casadi.SX.sym("x", count))
    table, ones = NodeTable(3 + count), np.ones(3 + count)
    (rates,) = table.add([results[finite.tolist()]], arguments)
    plant = dict.fromkeys(PLANT_TABLES, ()) | {"operations": table.rows(), "order": range(count)}
    plant |= {"states": range(3, 3 + count), "equations": table.numbers(rates)}
    given = {"literals": table.constants, "arguments": [0, *point, *[0] * count]}
    given |= {"low": -np.inf * ones, "high": np.inf * ones, "settings": [1e-8, 1, 0]}
    core = Core(plant, given | {"atol": 1e-10 * ones, "limit_atol": 1e-10 * ones, "sizes": ones})
    assert core.advance(1) == Status.OK
    assert core["arguments"][3:] == approx(expected[finite], rel=1e-13)


@pytest.fixture(scope="module")
def model():
    """It has a loop, a dead time, a switch, a timer, a limit and an event."""

    def relations(s):
        yield Equation("x", der(s.x), s.u - s.z + casadi.if_else(casadi.fmod(TIME, 2) < 1, 1, 0))
        yield Equation("z", s.z + casadi.exp(s.z), 1 + casadi.fmin(delay(s.x, 0.5), 1.5))
        yield Equation("y", der(s.y), s.x * s.y - s.y**2)
        yield When("count", s.x > 1.2, {s.n: s.n + 1, s.y: s.y / 2})

    limited = {"start": 1, "low": 0}
    return sketched(relations, inputs={"u": 0}, held={"n": 0}, x=1, y=limited, z={}).compile()


def damaged(tables, random):
    """The tables with one of them cut short, or with one number in it replaced."""
    name = random.choice([name for name, values in tables.items() if np.size(values)])
    values = np.array(tables[name]).ravel()
    if random.random() < 0.1:
        return tables | {name: values[: random.integers(len(values))]}
    whole = [-1, 0, 1, 2**31 - 1, -(2**31), *random.integers(0, 40, 15)]
    real = [np.nan, np.inf, -np.inf, 0, -1, 1e308, -1e308, 1e-308, 0.5, 3, 1e9]
    values[random.integers(len(values))] = random.choice(real if values.dtype == float else whole)
    return tables | {name: values}


def test_damaged_tables_neither_crash_nor_hang(model, monkeypatch):
    seen = []
    monkeypatch.setattr(integration, "Core", lambda *tables: seen.append(tables) or Core(*tables))
    inputs = {"u.u": Table([0, 1, 2], [0, 0.2, 0]) + Sine(amplitude=0.1, period=3)}
    model.simulate(5, inputs=inputs)
    (plant, given), random, statuses = seen[0], np.random.default_rng(0), set()
    healthy = Core(plant, given)
    while healthy.advance(2):
        pass
    later = {name: healthy[name] for name in ("arguments", "truths", "past", "echoes")}
    monkeypatch.setattr(binding, "WORK", 2e5)
    for k in range(1500):
        tables, status = [plant, given | later if k % 4 < 2 else given], Status.BAD_DATA
        tables[k % 2] = damaged(tables[k % 2], random)
        with contextlib.suppress(SolveError):
            core = Core(*tables)
            for _ in range(4):
                status = core.advance(5)
        statuses.add(status)
    assert {Status.OK, Status.BAD_DATA, Status.UNDEFINED, Status.PAUSED} <= statuses


def test_runs_in_threads_do_not_disturb_one_another(model):
    def run(u):
        return model.simulate(50, values={"u.u": u})["u.x"].tolist()

    cases = np.linspace(-0.2, 0.1, 8)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, cases)) == [run(u) for u in cases]


def test_python_runs_while_the_core_does(monkeypatch):
    relations = lambda s: [Equation("x", der(s.x), s.v), Equation("v", der(s.v), -s.x)]  # noqa: E731
    core = integration.Integration(
        sketched(relations, x=1, v=0).compile().simulate(1)._problem
    )._core
    monkeypatch.setattr(binding, "WORK", 2e8)
    worker = threading.Thread(target=core.advance, args=(1e9,))
    worker.start()
    turns = 0
    while worker.is_alive():
        turns += core._lock.locked()
        worker.join(1e-3)
    assert turns > 3
