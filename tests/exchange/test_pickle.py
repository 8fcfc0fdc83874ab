"""Models and their results pickle, deep-copy, and open in a process that never saw their units."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import plants
import pytest

from examples import cascade
from flowsheet import Balance, Equation, Flowsheet, SolveError, Step, Unit, When, delay, der

ROOT = Path(__file__).parents[2]
copies = pytest.mark.parametrize(
    "copied", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy], ids=["pickle", "deepcopy"]
)


def run_script(script, *arguments):
    subprocess.run([sys.executable, "-c", script, *map(str, arguments)], cwd=ROOT, check=True)


def compiled(unit):
    plant = Flowsheet("plant")
    plant.add(unit)
    return plant.compile()


@pytest.fixture(scope="module")
def lag():
    class Lag(Unit):
        """dx/dt = u − 2 x from x = 0, so x = u (1 − exp(−2 t)) / 2, which must stay below 10."""

        def __init__(self, name):
            super().__init__(name)
            self.u = self.input("u", 6)
            self.x = self.variable("x", start=0, high=10)
            self.law = lambda x: 2 * x

        def equations(self):
            yield Balance("store", self.x, inflow=self.u, outflow=self.law(self.x))

    return Lag("lag")


@pytest.fixture(scope="module")
def results(lag):
    model = compiled(lag)
    point = model.steady_state()
    with pytest.raises(SolveError) as overflow:
        model.simulate(5, values={"lag.u": 40})
    with pytest.raises(KeyError) as misnamed:
        point["lag.y"]
    found = {
        "model": model,
        "point": point,
        "run": model.simulate(5, start=point, inputs={"lag.u": Step(at=1, by=2)}),
        "stopped": model.simulate(5, until=lag.x > 1.5),
        "branch": model.continuation("lag.u", (2, 8)),
        "linear": model.linearize(point),
        "sparse": model.linearize(point, sparse=True),
        "equations": model.equations(),
        "jacobians": model.jacobians(),
        "check": model.check(),
        "overflow": overflow.value,
        "misnamed": misnamed.value,
    }
    # Use fills the caches, which must not stand in the way.
    found["run"].at(1.2345), found["linear"].poles(), point.stable, [*map(repr, found.values())]
    return found


@copies
def test_copies_give_the_closed_forms(results, lag, copied):
    new = {name: copied(result) for name, result in results.items()}
    assert new["model"].simulate(1).final[lag.x] == pytest.approx(3 - 3 * np.exp(-2))
    assert new["point"][lag.x] == pytest.approx(3)
    assert new["point"].stable
    assert new["run"].at(1.2345)["lag.x"] == pytest.approx(4 - np.exp(-2 * 0.2345))
    assert new["stopped"].t[-1] == pytest.approx(np.log(2) / 2)
    assert new["stopped"].at(0.1234)["lag.x"] == pytest.approx(3 - 3 * np.exp(-2 * 0.1234))
    assert new["branch"]["lag.x"] == pytest.approx(new["branch"]["lag.u"] / 2)
    assert new["linear"][lag.x, lag.u].poles() == pytest.approx([-2])
    assert new["sparse"].A.toarray().item() == float(new["jacobians"].A[0, 0]) == -2
    assert str(new["equations"].to_sympy()["lag.x"]) == "lag.u - 2*lag.x"
    assert new["check"].ok
    assert new["overflow"].partial.t[-1] == pytest.approx(np.log(2) / 2, rel=1e-4)
    assert "Did you mean" in str(new["misnamed"])


@copies
def test_a_copied_point_starts_the_original_model(results, copied):
    model = results["model"]
    start = copied(model.steady_state({"lag.u": 10}))
    assert model.simulate(1, start=start).final["lag.x"] == pytest.approx(5)


@copies
def test_events_dead_times_and_loops_survive(copied):
    class Clock(Unit):
        def __init__(self, name):
            super().__init__(name)
            self.x, self.rung = self.variable("x", start=0), self.held("rung", 0)
            self.late, self.root = self.variable("late"), self.variable("root", start=1)

        def equations(self):
            yield Equation("tick", der(self.x), 1)
            yield Equation("late", self.late, delay(self.x, 0.5))
            yield Equation("cubic", self.root**3 + self.root, 5 * self.x)
            yield When("ring", self.x > 1, {self.rung: 1})

    model = compiled(Clock("clock"))
    for run in copied(model).simulate(2), copied(model.simulate(2)):
        assert [event.t for event in run.events] == pytest.approx([1])
        ends = [run.final[f"clock.{name}"] for name in ("rung", "late", "root")]
        assert ends == pytest.approx([1, 1.5, 2])


def test_results_open_in_a_fresh_process(results, tmp_path):
    shown = {name: repr(result) for name, result in results.items()}
    (tmp_path / "results").write_bytes(pickle.dumps((results, shown)))
    script = """
import pickle, sys
results, shown = pickle.load(open(sys.argv[1], "rb"))
assert {name: repr(result) for name, result in results.items()} == shown
assert results["point"]._system is results["model"]._system
assert abs(results["model"].steady_state({"lag.u": 9})["lag.x"] - 4.5) < 1e-9
"""
    run_script(script, tmp_path / "results")


def test_a_unit_from_the_main_script_pickles_and_sweeps(tmp_path):
    script = """
import pickle, sys
from flowsheet import Balance, Flowsheet, Unit

class Lag(Unit):
    def __init__(self, name):
        super().__init__(name)
        self.u, self.x = self.input("u", 6), self.variable("x", start=0)

    def equations(self):
        yield Balance("store", self.x, inflow=self.u, outflow=2 * self.x)

plant = Flowsheet("plant")
lag = plant.add(Lag("lag"))
model = plant.compile()
points = model.sweep(lambda _, u: model.steady_state({lag.u: u}), [2, 4], n_jobs=2)
with open(sys.argv[1], "wb") as file:
    pickle.dump((model, points), file)
"""
    run_script(script, tmp_path / "model")
    model, points = pickle.loads((tmp_path / "model").read_bytes())
    assert [point["lag.x"] for point in [*points, model.steady_state()]] == pytest.approx([1, 2, 3])


@pytest.mark.slow
def test_three_thousand_stages_open_in_a_fresh_process(tmp_path):
    model = cascade.build(3000)
    point = model.evaluate({"r3000.c[A]": 7, "r2999.c[A]": 9, "r3000.T": 300})
    (tmp_path / "large").write_bytes(pickle.dumps((model, point)))
    script = """
import math, pickle, sys
model, point = pickle.load(open(sys.argv[1], "rb"))
rate = model.evaluate(point).derivatives["r3000.c[A]"]
assert math.isclose(rate, 20 * (9 - 7) - 1.2e9 * math.exp(-8750 / 300) * 7)
"""
    run_script(script, tmp_path / "large")


def test_a_stepper_goes_on_after_a_copy():
    stepper = plants.lag(u=1).compile().stepper()
    stepper.step(1)
    assert pickle.loads(pickle.dumps(stepper)).step(1)["u.x"] == pytest.approx(1 - np.exp(-2))
