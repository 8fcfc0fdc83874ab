"""Sweeps in this process, on local workers and on a Dask cluster."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import dask
import joblib
import numpy as np
import pandas as pd
import pint
import pytest
from distributed import Client, LocalCluster
from distributed.comm import CommClosedError

from flowsheet import (
    TIME,
    Balance,
    Flowsheet,
    FlowsheetWarning,
    ModelError,
    SolveError,
    Unit,
    warn,
)
from flowsheet.numeric.system import System
from flowsheet.progress import Progress

# Every task is a lambda or a local function, so no worker has to import this file.
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def lag():
    class Lag(Unit):
        """dx/dt = u − x from x = 0, so x = u (1 − exp(−t)), which must stay below 100."""

        def __init__(self, name):
            super().__init__(name)
            self.u = self.input("u", 1)
            self.x = self.variable("x", start=0, high=100)

        def equations(self):
            yield Balance("store", self.x, inflow=self.u, outflow=self.x)

    return Lag("lag")


@pytest.fixture(scope="module")
def model(lag):
    plant = Flowsheet("lag")
    plant.add(lag)
    return plant.compile()


@pytest.fixture(scope="module")
def client():
    # With one allowed failure, Dask tries a deadly batch twice where it would try four times.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=100,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def where(request):
    """Sweeps run in this process, on two local workers, or on the cluster."""
    if request.param == "dask":
        request.getfixturevalue("client").wait_for_workers(2, timeout=60)
    settings = {"here": {"n_jobs": 1}, "local": {"n_jobs": 2}, "dask": {"backend": "dask"}}
    with joblib.parallel_config(**settings[request.param]):
        yield request.param


everywhere = pytest.mark.parametrize("where", ["here", "local", "dask"], indirect=True)
on_workers = pytest.mark.parametrize("where", ["local", "dask"], indirect=True)


@everywhere
def test_results_keep_their_order_and_equal_the_serial_ones(model, where):
    times, inputs = np.linspace(0, 2, 5), np.arange(1.0, 41)
    runs = model.sweep(lambda m, u: m.simulate(times, values={"lag.u": u}), iter(inputs))
    for run, u in zip(runs, inputs, strict=True):
        assert run["lag.x"] == pytest.approx(u * (1 - np.exp(-times)), rel=1e-6)
        assert np.array_equal(run["lag.x"], model.simulate(times, values={"lag.u": u})["lag.x"])
    assert model.sweep(lambda m, u: u, []) == []


@everywhere
def test_tasks_may_close_over_the_model_a_point_and_symbols(model, lag, where):
    start, late = model.steady_state({"lag.u": 4}), TIME > 1

    def task(m, case):
        assert model._system is m._system is start._system
        return model.simulate(9, start=start, inputs=case, until=late).final, lag.x

    for u, (point, symbol) in enumerate(model.sweep(task, [{lag.u: u} for u in range(3)])):
        assert point._system is model._system
        assert symbol.element_hash() == lag.x.element_hash()
        onward = model.simulate(1, start=point).final
        assert onward[lag.x] == pytest.approx(u + (4 - u) * np.exp(-2), rel=1e-6)


@on_workers
def test_a_worker_keeps_its_model_from_case_to_case_and_sweep_to_sweep(model, where):
    def task(m, _):
        return os.getpid(), m._system.cached("test", None, lambda: os.urandom(8))

    seen = set(model.sweep(task, range(60)) + model.sweep(task, range(60)))
    assert len(seen) == len(dict(seen)) <= 2
    assert os.getpid() not in dict(seen)


@on_workers
def test_the_model_is_pickled_once_and_does_not_come_back(model, where, monkeypatch):
    start, pickled, reduce = model.steady_state(), [], System.__reduce__
    monkeypatch.setattr(System, "__reduce__", lambda self: pickled.append(1) or reduce(self))
    runs = model.sweep(lambda _, point: model.simulate(1, start=point), [start] * 20)
    assert len(pickled) == 1
    assert all(run._system is model._system for run in runs)


@everywhere
def test_a_failed_case_holds_its_error(model, where):
    cases = [{"lag.u": 1}, {"lag.u": 200}, {"lag.v": 1}, {"lag.u": 2}]
    first, overflow, misnamed, last = model.sweep(lambda m, c: m.simulate(50, values=c), cases)
    assert [first.final["lag.x"], last.final["lag.x"]] == pytest.approx([1, 2])
    assert isinstance(overflow, SolveError)
    assert overflow.partial.t[-1] == pytest.approx(np.log(2), rel=1e-4)
    assert isinstance(misnamed, ModelError)
    assert "`lag.u`" in str(misnamed)


@on_workers
def test_errors_that_do_not_pickle_keep_their_class_words_and_partial(model, where):
    class Fussy(Exception):
        def __init__(self, unit, reason):
            super().__init__(f"{unit} is {reason}")

    class Wordy(Exception):
        def __init__(self, unit):
            super().__init__(f"{unit} is dry")

    def task(m, case):
        locked = SolveError("locked")
        locked.lock, locked.partial = threading.Lock(), m.simulate(1)
        alien = type("Alien", (Exception,), {"lock": threading.Lock()})
        raise [Fussy("tank", "dry"), Wordy("tank"), locked, OSError(2, "gone"), alien("odd")][case]

    fussy, wordy, locked, missing, alien = model.sweep(task, range(5))
    assert (type(fussy), type(wordy), type(locked)) == (Fussy, Wordy, SolveError)
    assert str(fussy) == str(wordy) == "tank is dry"
    assert locked.partial.final["lag.x"] == pytest.approx(1 - np.exp(-1))
    assert missing.errno == 2
    assert str(alien) == "Alien: odd"
    assert "in task" in fussy.__notes__[0]


@on_workers
def test_what_cannot_travel_is_named_and_costs_no_other_case(model, where):
    lock = threading.Lock()
    case, result, sound = model.sweep(lambda _, c: c or threading.Lock(), [lock, 0, 7])
    assert "Case 0 cannot be sent" in str(case)
    assert "result of case 1 cannot be pickled" in str(result)
    assert sound == 7
    with pytest.raises(ModelError, match="n_jobs=1"):
        model.sweep(lambda *_: lock, [1])


@everywhere
def test_warnings_reach_the_caller_and_obey_its_filters(model, where):
    def task(_, case):
        if case:
            warn(f"case {case}")
        return case

    with pytest.warns(FlowsheetWarning) as caught:
        assert model.sweep(task, range(3)) == [0, 1, 2]
    ours = [(str(w.message), w.lineno) for w in caught if w.category is FlowsheetWarning]
    line = task.__code__.co_firstlineno + 2
    assert ours == [("case 1", line), ("case 2", line)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", FlowsheetWarning)
        assert list(map(type, model.sweep(task, range(2)))) == [int, FlowsheetWarning]


@everywhere
def test_progress_counts_the_cases(model, where, monkeypatch):
    reached = []
    monkeypatch.setattr(Progress, "reach", lambda _, done: reached.append(done))
    model.sweep(lambda _, case: case, range(5))
    assert reached == [1, 2, 3, 4, 5]


@everywhere
def test_a_task_may_sweep(model, where):
    table = model.sweep(lambda m, a: m.sweep(lambda _, b: a * b, [1, 2], n_jobs=2), [3, 4])
    assert table == [[3, 6], [4, 8]]


@everywhere
def test_a_case_that_exits_costs_no_other(model, where):
    first, failed, last = model.sweep(lambda _, case: case or sys.exit(3), [1, 0, 2])
    assert (first, str(failed), last) == (1, "The task called `sys.exit(3)`.", 2)


@on_workers
def test_a_quantity_keeps_the_meaning_of_its_own_registry(model, where):
    registry = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("barrel = 200 L")
    registry.define("cask = 50 L")
    cases = [registry.Quantity(1, name) for name in ("barrel", "cask", "L")]
    assert model.sweep(lambda _, case: case.m_as("L"), cases) == pytest.approx([200, 50, 1])


@on_workers
def test_the_loss_of_a_worker_costs_nothing(model, where, tmp_path):
    def task(m, u):
        if u == 5 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(1)
        return m.steady_state({"lag.u": u})["lag.x"]

    assert model.sweep(task, range(20)) == pytest.approx(range(20))
    assert (tmp_path / "lost").exists()


@on_workers
def test_a_case_that_always_kills_its_worker_costs_no_other(model, where):
    def task(_, case):
        if case == 2:
            time.sleep(0.5)  # Dask may not replace a worker that dies in the moment of its start
            os._exit(1)
        return case

    results = model.sweep(task, range(8))
    deadly = results.pop(2)
    assert isinstance(deadly, SolveError)
    assert "Case 2 ended the process" in str(deadly)
    assert results == [0, 1, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("call", ["register_plugin", "unregister_worker_plugin"])
@pytest.mark.parametrize("where", ["dask"], indirect=True)
def test_a_worker_that_ends_as_a_sweep_begins_or_ends_costs_nothing(
    model, where, call, monkeypatch
):
    usual = getattr(Client, call)

    def fails_once(*args, **options):
        monkeypatch.setattr(Client, call, usual)
        usual(*args, **options)
        raise CommClosedError("Address removed.")

    monkeypatch.setattr(Client, call, fails_once)
    assert model.sweep(lambda _, case: 2 * case, range(3)) == [0, 2, 4]


@pytest.mark.parametrize("where", ["here", "dask"], indirect=True)
def test_an_interrupt_in_a_task_is_no_failed_case(model, where):
    def task(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.sweep(task, range(3))


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_local_workers(tmp_path):
    script = f"""
import pathlib, signal, time
from examples.cascade import build
signal.signal(signal.SIGINT, signal.default_int_handler)
def task(model, case):
    pathlib.Path({str(tmp_path)!r}, str(case)).touch()
    time.sleep(600)
build().sweep(task, range(50), n_jobs=2)
"""
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(tmp_path.iterdir()):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"task": [1]}, "function of the model and one case"),
        ({"cases": {"lag.u": [1, 2]}}, "an item for each case"),
        ({"cases": pd.DataFrame({"lag.u": [1, 2]})}, "to_dict"),
        ({"cases": 5}, "an item for each case"),
        ({"n_jobs": 0}, "number of workers"),
        ({"n_jobs": 1.5}, "number of workers"),
    ],
)
def test_bad_arguments_say_what_to_do(model, arguments, advice):
    with pytest.raises(ModelError, match=advice):
        model.sweep(**{"task": max, "cases": [1]} | arguments)


def test_a_series_is_a_list_of_cases(model):
    assert model.sweep(lambda _, case: case, pd.Series([3, 4]), n_jobs=1) == [3, 4]


def test_importing_the_package_loads_no_joblib():
    script = "import sys, flowsheet; assert not {'joblib', 'cloudpickle'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
