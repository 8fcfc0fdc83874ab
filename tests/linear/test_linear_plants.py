"""Records built by hand for the other linear tests, and the textbook plants among them."""

import numpy as np
import pytest
from plants import lag
from pytest import approx
from scipy.signal import tf2ss
from scipy.sparse import csr_array

from examples import level_cstr, stirred_heater
from flowsheet import ModelError
from flowsheet.linear.model import LinearModel
from flowsheet.linear.record import Linearization


def record(A, B, C, D=None, *, delays=None, disturbances=(), measures=None, point=None, **names):
    A, B, C = (csr_array(M if hasattr(M, "shape") else np.array(M), dtype=float) for M in (A, B, C))
    D = csr_array((C.shape[0], B.shape[1]) if D is None else np.array(D), dtype=float)
    delays = delays or {}
    counts = {
        "states": ("x", A.shape[0]),
        "inputs": ("u", B.shape[1] - len(delays) - len(disturbances)),
        "outputs": ("y", C.shape[0] - len(delays)),
    }
    for kind, (letter, count) in counts.items():
        names[kind] = tuple(names.get(kind, (f"{letter}{i + 1}" for i in range(count))))
    everything = [*names["states"], *names["inputs"], *names["outputs"], *disturbances, *delays]
    measures = dict.fromkeys(everything, "") | (measures or {})
    point = dict.fromkeys(everything, 0.0) | (point or {})
    names["disturbances"] = tuple(disturbances)
    return Linearization(A, B, C, D, measures=measures, point=point, delays=delays, **names)


def model(*matrices, pade=3, **options):
    return LinearModel(record(*matrices, **options), pade=pade)


def rational(numerator, denominator, delay=0, **options):
    A, B, C, D = tf2ss(numerator, denominator)
    if not delay:
        return model(A, B, C, D, **options)
    B, C, D = np.hstack([0 * B, B]), np.vstack([C, 0 * C]), [[0, D.item()], [1, 0]]
    return model(A, B, C, D, delays={"pipe": delay}, **options)


def chain(rates):
    n = len(rates)
    return np.diag(-rates) + np.diag(rates[1:], -1), rates[0] * np.eye(n)[:, :1], np.eye(n)[-1:]


def delayed_feedback(gain, delay=1.0):
    """dx/dt = gain · (u − x(t − delay))."""
    return model([[0]], [[gain, -gain]], [[1], [1]], delays={"pipe": delay})


def wood_berry():
    gains, lags = np.array([12.8, -18.9, 6.6, -19.4]), 60 * np.array([16.7, 21, 10.9, 14.4])
    B = np.hstack([np.zeros((4, 2)), np.diag(gains / lags)])
    C, D = np.zeros((6, 4)), np.zeros((6, 6))
    C[:2], D[2:, :2] = [[1, 1, 0, 0], [0, 0, 1, 1]], [[1, 0], [0, 1], [1, 0], [0, 1]]
    delays = {"d11": 60.0, "d12": 180.0, "d21": 420.0, "d22": 180.0}
    return model(np.diag(-1 / lags), B, C, D, delays=delays, inputs="RS", outputs=["xD", "xB"])


def van_de_vusse():
    f, k1, k2, k3, a = 4 / 7, 5 / 6, 5 / 3, 1 / 6, 3
    b = k1 * a / (f + k2)
    A = [[-f - k1 - 2 * k3 * a, 0, 0, 0], [k1, -f - k2, 0, 0], [0, k2, -f, 0], [k3 * a, 0, 0, -f]]
    B = [[10 - a, f], [-b, 0], [-k2 * b / f, 0], [-k3 * a**2 / 2 / f, 0]]
    return model(A, B, np.eye(4), states="ABCD", outputs="ABCD", inputs=["f", "A_in"])


def heater(**names):
    """The stirred heater, with the feed's temperature as a disturbance."""
    names = {"states": ["tank.T"], "outputs": ["tank.T"], "inputs": ["heater.Q"]} | names
    return model(
        [[-0.01]],
        [[1 / 4e6, 0.01]],
        [[1]],
        disturbances=["feed.T"],
        measures={"tank.T": "K", "feed.T": "K", "heater.Q": "W"},
        point={"tank.T": 320, "feed.T": 290, "heater.Q": 1.2e6},
        **names,
    )


def test_linear_plant():
    linear = model([[-4, 3], [5, -6]], [[7], [8]], [[1, 0]])
    function, t = linear.transfer_function(), np.linspace(0, 5, 51)
    assert function.numerator == approx([7, 66])
    assert function.denominator == approx([1, 10, 9])
    assert function(2j) == approx((14j + 66) / (-4 + 20j + 9))
    assert str(function) == "7.33333 (0.106061 s + 1) / ((s + 1) (0.111111 s + 1))"
    assert linear.impulse(t) == approx((59 * np.exp(-t) - 3 * np.exp(-9 * t)) / 8)
    assert linear.step(t) == approx((59 * (1 - np.exp(-t)) - (1 - np.exp(-9 * t)) / 3) / 8)
    assert sorted(linear.poles()) == approx([-9, -1])
    assert float(linear.gain()) == approx(66 / 9)


def test_van_de_vusse_has_an_inverse_response_and_hides_its_products():
    channel = van_de_vusse()["B", "f"]
    assert channel.zeros() == approx([2.81746032])
    assert channel.transfer_function().poles == approx([-2.4047619, -2.23809524])
    assert channel.observable is False
    assert sorted(mode.states for mode in channel.unobservable_modes()) == [("C",), ("D",)]
    assert "Not observable: the modes at -0.57142857, -0.57142857, in" in str(channel)


def test_van_de_vusse_cannot_steer_its_total_mass_by_the_flow():
    (mode,) = van_de_vusse()[:, "f"].uncontrollable_modes()
    assert mode.pole == approx(-4 / 7)
    assert sorted(mode.states) == list("ABCD")
    assert van_de_vusse().controllable is True


def test_wood_berry():
    linear = wood_berry().to("min")
    assert linear.gain() == approx(np.array([[12.8, -18.9], [6.6, -19.4]]))
    assert linear.rga()["xD", "R"] == approx(2.0093866, abs=5e-8)
    assert linear["xD", "R"].ultimate() == approx((2.0994147, 3.9074106), abs=5e-8)
    assert linear["xB", "S"].ultimate() == approx((-0.42210042, 11.132368), rel=5e-8)
    assert linear["xB", "R"].fopdt() == approx((6.6, 10.9, 7))
    assert str(linear.transfer_function()["xB", "R"]) == "6.6 exp(-7 s) / (10.9 s + 1)"


@pytest.mark.parametrize(
    ("v", "k", "share", "zeros", "rga"),
    [
        (3.0, (3.33, 3.35), (0.7, 0.6), [-0.05969789, -0.01747015], 1.4),
        (3.15, (3.14, 3.29), (0.43, 0.34), [-0.05624679, 0.01275891], -0.6356522),
    ],
)
def test_quadruple_tank(v, k, share, zeros, rga):
    area, holes = np.array([[28], [32], [28], [32]]), np.array([0.071, 0.057, 0.071, 0.057])
    feeds = np.array([[share[0], 0], [0, share[1]], [0, 1 - share[1]], [1 - share[0], 0]]) * k
    routes = np.eye(4, k=2) - np.eye(4)
    outflows = np.linalg.solve(-routes, feeds @ [v, v])
    linear = model(routes * (holes**2 * 981 / outflows) / area, feeds / area, np.eye(2, 4))
    assert linear.zeros() == approx(zeros, abs=5e-9)
    assert linear.rga()[0, 0] == approx(rga, abs=5e-8)


def test_a_gain_that_is_zero_is_exactly_zero():
    """Only the feed's flow moves the level, and integral action leaves no offset."""
    model = level_cstr.build()
    linear = model.linearize(model.steady_state())
    assert list(np.asarray(linear.gain())[0] != 0) == [name == "feed.F" for name in model.inputs]
    controlled = stirred_heater.build("PI")
    assert not np.asarray(controlled.linearize(controlled.steady_state()).gain()).any()


def test_an_unknown_argument_is_answered_with_the_nearest():
    model = lag().compile()
    with pytest.raises(ModelError, match="Did you mean `inputs`"):
        model.linearize(model.steady_state()).response(t=1, input={})
