"""Plants that the tests of fitting share, and their solutions by hand."""

from functools import cache

import numpy as np
from plants import sketched
from scipy.linalg import expm
from scipy.optimize import least_squares

from flowsheet import Data, Equation, delay, der


@cache
def rise():
    """y' = b2 (b1 − y), as in NIST's BoxBOD."""
    return sketched(
        lambda u: [Equation("rise", der(u.y), u.b2 * (u.b1 - u.y))],
        parameters={"b1": 1, "b2": 1},
        y=0,
    ).compile()


BOD_TIMES = np.array([1.0, 2, 3, 5, 7, 10])
BOD = Data(BOD_TIMES, {"u.y": [109, 149, 149, 191, 213, 224]})
BOTH = ["u.b1", "u.b2"]


def risen(t, b1, b2, y0=0):
    return b1 + (y0 - b1) * np.exp(-b2 * t)


@cache
def series():
    """A → B → with the constants k1 and k2."""
    return sketched(
        lambda u: [
            Equation("A", der(u.A), -u.k1 * u.A),
            Equation("B", der(u.B), u.k1 * u.A - u.k2 * u.B),
        ],
        parameters={"k1": 1, "k2": 0.2},
        A=1,
        B=0,
    ).compile()


def in_series(t, k1, k2):
    return np.exp(-k1 * t), k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))


@cache
def heater():
    def balances(u):
        yield Equation(
            "heater", u.CH * der(u.TH), u.Ua * (22.2 - u.TH) + u.Ub * (u.TS - u.TH) + 0.032 * u.Q
        )
        yield Equation("sensor", u.CS * der(u.TS), u.Ub * (u.TH - u.TS))

    constants = {"Ua": 0.05, "Ub": 0.05, "CH": 5, "CS": 1}
    return sketched(balances, inputs={"Q": 0}, parameters=constants, TH=22.2, TS=22.2).compile()


def heated(duties, dt, Ua, Ub, CH, *, hold=True):
    """The sensor's temperature, by the matrix exponential of (TH, TS, Q, Q')."""
    rates = np.zeros((4, 4))
    rates[0, :3], rates[1, :2], rates[2, 3] = np.array([-Ua - Ub, Ub, 0.032]) / CH, [Ub, -Ub], 1
    step, x, found = expm(rates * dt), np.zeros(4), []
    for duty, slope in zip(duties, np.append(np.diff(duties), 0) / dt, strict=True):
        found.append(22.2 + x[1])
        x = step @ [x[0], x[1], duty, 0 if hold else slope]
    return np.array(found)


@cache
def lagged():
    """First order with dead time."""
    return sketched(
        lambda u: [Equation("lag", u.tau * der(u.y), u.K * delay(u.u, u.theta) - u.y)],
        inputs={"u": 0},
        parameters={"K": 1, "tau": 5, "theta": 1},
        y=0,
    ).compile()


def after_steps(t, u, K, tau, theta):
    since = np.maximum(t[:, None] - t[1:] - theta, 0)
    return K * (u[0] + (1 - np.exp(-since / tau)) @ np.diff(u))


def by_hand(predict, readings, first, weights=1.0):
    """Least squares on a closed form: the estimates, and their errors from RSS/(n − p)."""
    scale = np.abs(first) + (np.array(first) == 0)
    found = least_squares(
        lambda p: weights * (predict(*p * scale) - readings),
        first / scale,
        "3-point",
        xtol=1e-14,
        ftol=1e-14,
        gtol=1e-14,
    )
    variance = 2 * found.cost / (len(readings) - len(first))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return found.x * scale, errors * scale


def noise(seed, sigma, count):
    return np.random.default_rng(seed).normal(0, sigma, count)


def agrees(fit, expected, within=1e-3):
    """The estimates to a share of their errors, and the errors to the same share."""
    values, errors = expected
    assert np.abs(([fit[name] for name in fit] - values) / errors).max() < within
    np.testing.assert_allclose(list(fit.errors.values()), errors, rtol=within)
