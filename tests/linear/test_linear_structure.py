"""Modes, zeros, gains, and what can be steered and seen."""

import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from test_linear_plants import chain, model, rational

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)


def rescaled(A, B, C, random):
    scales = 10 ** random.uniform(-6, 6, (len(A), 1))
    return A * scales / scales.T, B * scales, C / scales.T


def rotated(A, B, C, random):
    Q = np.linalg.qr(random.normal(size=A.shape))[0]
    return Q @ A @ Q.T, Q @ B, C @ Q.T


def same_roots(found, expected):
    distances = abs(np.subtract.outer(found, expected)) / (1 + abs(np.asarray(expected)))
    return len(found) == len(expected) and (not len(found) or distances.min(axis=0).max() < 1e-6)


def test_modes_give_time_constant_damping_and_states():
    A = scipy.linalg.block_diag([[0, 1], [-4, -1]], -0.1)
    slow, swing, _ = model(A, np.ones((3, 1)), np.ones((1, 3))).modes()
    assert (slow.time_constant, slow.damping, slow.states) == (10, 1, ("x3",))
    assert (swing.time_constant, swing.damping) == approx((2, 0.25))
    assert sorted(swing.states) == ["x1", "x2"]


HUNDRED = {
    "equal lags": chain(np.full(100, 0.01)),
    "unequal lags": chain(np.geomspace(1e-3, 1e3, 100)),
    "side by side": (np.diag(-np.arange(1.0, 101)), np.ones((100, 1)), np.ones((1, 100))),
    "diffusion": (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100), *chain(np.ones(100))[1:]),
}


@pytest.mark.parametrize("plant", HUNDRED)
def test_a_hundred_badly_scaled_states_can_be_steered_and_seen(plant):
    linear = model(*rescaled(*HUNDRED[plant], np.random.default_rng(1)))
    assert linear.controllable and linear.observable and linear.stable


def test_a_hundred_equal_lags_keep_their_transfer_function():
    linear = model(*rescaled(*HUNDRED["equal lags"], np.random.default_rng(1)))
    assert str(linear.transfer_function()) == "1 / (100 s + 1)^100"


@pytest.mark.parametrize("rates", [np.ones(50), np.linspace(0.1, 7, 50)])
def test_twin_trains_on_one_input_hide_their_difference(rates):
    A, B, C = chain(rates)
    twins = scipy.linalg.block_diag(A, A), np.vstack([B, 0.3 * B]), np.hstack([C, C])
    linear = model(*rescaled(*twins, np.random.default_rng(2)))
    hidden = linear.uncontrollable_modes()
    assert [mode.pole for mode in hidden] == approx(sorted(-rates, reverse=True))
    assert sorted(hidden[0].states) == ["x1", "x51"]
    assert len(linear.transfer_function().poles) == 50


def test_one_hidden_mode_in_a_hundred_is_found_in_any_coordinates():
    A, B, C = (M.copy() for M in HUNDRED["side by side"])
    B[6], random = 0, np.random.default_rng(3)
    linear = model(*rescaled(*rotated(A, B, C, random), random))
    assert [mode.pole for mode in linear.uncontrollable_modes()] == approx([-7])
    assert linear.observable


@quick
@given(seeds, st.integers(1, 5), st.integers(0, 3))
def test_hidden_modes_are_counted_and_cancelled(seed, shown, hidden):
    random, n = np.random.default_rng(seed), shown + hidden
    A, B, C = random.normal(size=(n, n)), random.normal(size=(n, 1)), random.normal(size=(1, n))
    A[shown:, :shown], B[shown:] = 0, 0
    linear = model(*rescaled(*rotated(A, B, C, random), random))
    poles = [mode.pole for mode in linear.uncontrollable_modes()]
    assert same_roots(poles, np.linalg.eigvals(A[shown:, shown:]))
    function, s = linear.transfer_function(), 0.3 + 2j
    assert len(function.poles) == shown
    assert function(s) == approx((C @ np.linalg.solve(s * np.eye(n) - A, B)).item())


@quick
@given(seeds, st.integers(3, 7), st.integers(1, 3), st.booleans())
def test_zeros_agree_with_python_control_at_any_scale(seed, n, m, direct):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.normal(size=shape) for shape in ((n, n), (n, m), (m, n), (m, m)))
    expected = control.ss(A, B, C, direct * D).zeros()
    found = model(*rescaled(A, B, C, random), direct * D).zeros()
    assert same_roots(found, expected[abs(expected) < 1e6])


def test_a_tall_model_has_only_the_zeros_that_its_outputs_share():
    A, B = [[0, 1, 0], [0, 0, 1], [-6, -11, -6]], [[0], [0], [1]]
    assert model(A, B, [[-4, 1, 0], [0, -4, 1]]).zeros() == approx([4])
    assert not len(model(A, B, [[-4, 1, 0], [5, 1, 0]]).zeros())


def test_a_tiny_feedthrough_leaves_the_near_zero_accurate():
    zeros = model([[-4, 3], [5, -6]], [[7], [8]], [[1, 0]], [[1e-12]]).zeros()
    assert zeros[-1] == approx(-66 / 7, rel=1e-9)


def test_only_the_channels_that_integrate_have_infinite_gain():
    linear = model([[0, 0], [0, -2]], [[-1, 0], [1, 4]], np.eye(2))
    assert np.array_equal(linear.gain(), [[-np.inf, 0], [0.5, 2]])
    assert "integrates" in str(linear.gain())
    assert linear.rga() == approx(np.eye(2))
    assert not linear.stable
    assert str(rational([3], [2, 1, 0, 0]).transfer_function()) == "3 / (s^2 (2 s + 1))"


def test_an_integrator_is_seen_through_rounding():
    a, b = 0.1 / 3, 0.7
    tanks = np.array([[-a, a, 0], [a, -a - b, b], [0, b, -b]]) / [[0.3], [1.1], [0.7]]
    linear = model(tanks, [[1 / 0.3], [0], [0]], [[1, 0, 0], [0, 1, -1]])
    assert linear.gain()[:, 0] == approx([np.inf, 0.7 / 2.1 / b])
    assert not linear.stable


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_pade_states_give_the_pade_approximation(order):
    linear = rational([1], [1, 1], delay=2, pade=order)
    above, below = control.pade(2, order)
    assert linear.to_control()(3j) == approx(
        np.polyval(above, 3j) / np.polyval(below, 3j) / (1 + 3j)
    )
