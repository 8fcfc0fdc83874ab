"""A linear model says so where a slope is infinite, or is none."""

import pytest
from casadi import fabs, fmax, if_else, sign, sqrt, tanh
from plants import sketched
from pytest import approx

from flowsheet import Equation, FlowsheetWarning, SolveError, der


def linearized(law, at=0, low=None):
    relations = lambda s: [Equation("x", der(s.x), s.u - s.x - law(s.x))]  # noqa: E731
    model = sketched(relations, inputs={"u": 0}, x={"start": 1, "low": low}).compile()
    return model.linearize({"u.x": at})


@pytest.mark.parametrize(
    ("law", "at", "words"),
    [
        (lambda x: if_else(x > 0, sqrt(x), 0), 0, r"an infinite slope in `u\.x`"),
        (lambda x: if_else(x < 300, (300 - x) ** 0.9, 0), 300, r"an infinite slope in `u\.x`"),
        (sign, 0, "a jump"),
        (lambda x: if_else(x >= 2, 1, 0), 2, "a jump"),
        (fabs, 0, r"a different slope to either side in `u\.x`"),
        (lambda x: fmax(x, 1), 1, "a different slope"),
    ],
)
def test_a_slope_that_is_none_is_named(law, at, words):
    with pytest.warns(FlowsheetWarning, match=rf"`d\(u\.x\)/dt` has {words}"):
        linearized(law, at)


def test_a_bare_root_at_zero_is_refused():
    with pytest.raises(SolveError, match=r"no finite derivative in `u\.x`"):
        linearized(sqrt, low=0)


def test_a_root_within_a_loop():
    def relations(s):
        yield Equation("x", der(s.x), s.q - s.x)
        yield Equation("loop", s.q + if_else(s.q > 0, sqrt(s.q), 0), s.x)

    with pytest.warns(FlowsheetWarning, match="slope"):
        sketched(relations, x=0, q=0).compile().linearize({})


@pytest.mark.parametrize(
    ("law", "low", "slope"),
    [
        (lambda x: x * fabs(x), None, 0),
        (lambda x: if_else(x > 0, x**1.1, 0), None, 0),
        (lambda x: tanh(1e6 * x), None, 1e6),
        (lambda x: if_else(x >= 0, x, 0), 0, 1),
    ],
)
def test_a_true_slope_draws_no_word(law, low, slope):
    assert linearized(law, low=low).A[0, 0] == approx(-1 - slope)
