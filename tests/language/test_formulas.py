"""Formulas that print by name, doubts that results warn of, and balances that are only audited."""

import casadi
import pytest
import sympy
from pytest import approx

from flowsheet import Balance, Doubt, Equation, Flowsheet, FlowsheetWarning, ModelError, Unit, der


class Store(Unit):
    """d(a² e^b)/dt = 1 and db/dt = −b, so that the compiler must differentiate a formula."""

    def __init__(self, name, leak=0):
        super().__init__(name)
        self.a, self.b = self.variable("a", start=1), self.variable("b", start=1)
        self.most, self._leak = self.parameter("most", 10), leak
        square = self.formula("square", ["u"], lambda u: u**2)
        self.held_in = self.formula("held", ["u", "w"], lambda u, w: square(u) * casadi.exp(w))

    def equations(self):
        yield Balance("store", self.held_in(self.a, self.b), inflow=1)
        yield Equation("decay", der(self.b), -self.b)
        yield Balance("b", self.b, outflow=self.b + self._leak, implied=True)
        yield Doubt("size", self.b < 1 / self.most, "`b` is smaller than was ever measured.")


def model(*units):
    plant = Flowsheet("stores")
    for unit in units:
        plant.add(unit)
    return plant.compile()


def test_a_formula_and_its_slopes_print_by_name():
    equations = model(Store("s")).equations()
    text = " ".join(str(equations).split())
    assert "diff(s.held, w)(s.a, s.b)" in text and "/diff(s.held, u)(s.a, s.b)" in text
    assert "s.square(u) = u^2 s.held(u, w) = " in text
    assert r"\frac{\partial \mathrm{held}_{\mathrm{s}}}{\partial u}" in equations.latex()
    a, b = sympy.symbols("s.a s.b")
    assert sympy.simplify(equations.to_sympy()["s.a"] - (sympy.exp(-b) / a + a * b) / 2) == 0


def test_a_second_derivative_is_read_back():
    class Track(Unit):
        def __init__(self):
            super().__init__("t")
            self.x, self.y, self.v, self.w, self.f = (self.variable(n, start=1) for n in "xyvwf")
            self.height = self.formula("height", ["x"], lambda x: x**3)

        def equations(self):
            yield Equation("track", self.y, self.height(self.x))
            yield Equation("x", der(self.x), self.v)
            yield Equation("y", der(self.y), self.w)
            yield Equation("v", der(self.v), -self.f)
            yield Equation("w", der(self.w), self.f)

    plant = Flowsheet("track")
    plant.add(Track())
    with pytest.warns(FlowsheetWarning, match="contradicts"):
        equations = plant.compile(states=["t.x", "t.v"]).equations()
    assert "t.height''(t.x)" in str(equations)
    x, v = sympy.symbols("t.x t.v")
    assert sympy.simplify(equations.to_sympy()["t.v"] + 6 * x * v**2 / (1 + 3 * x**2)) == 0


def test_a_formula_refuses_what_it_cannot_hold():
    unit = Store("s")
    with pytest.raises(ModelError, match=r"`s\.held` takes \(u, w\), but got 1"):
        unit.held_in(unit.a)
    with pytest.raises(ModelError, match="cannot hold `der`"):
        unit.formula("rate", ["u"], der)
    with pytest.raises(ModelError, match="a list of arguments"):
        unit.formula("one", "T", abs)


def test_an_implied_balance_is_audited_but_not_solved():
    audit = model(Store("tight"), Store("leaky", leak=0.5)).simulate(2).balances()
    assert audit["tight.b"].relative_error < 1e-7
    assert audit["leaky.b"].error == approx(1)


def test_points_runs_and_steppers_warn_of_a_doubt_once_for_all_units():
    stores = model(Store("s"), Store("r"))
    words = "`s` and `r`, `b` is smaller than was ever measured"
    with pytest.warns(FlowsheetWarning, match=rf"By t = 2\.3\d* s, in {words}") as caught:
        stores.simulate([5])
    assert len(caught) == 1
    with pytest.warns(FlowsheetWarning, match=f"In {words}"):
        stores.stepper().step(3)
    with pytest.warns(FlowsheetWarning, match="In `r`, "):
        assert "In `r`, " in str(stores.evaluate({"r.b": 0}))
