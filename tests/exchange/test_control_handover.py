"""Linear models of compiled plants, beside their runs and in other tools."""

import pickle
from math import sqrt

import casadi
import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from plants import lag
from pytest import approx
from scipy.io import loadmat

from examples import cascade, linear_plant, stirred_heater, van_de_vusse, wood_berry
from flowsheet import Equation, Flowsheet, FlowsheetWarning, ModelError, SolveError, Step, Unit, der
from units import Feed, Liquid, Tank, Valve


def at_rest(model):
    point = model.steady_state()
    return model, point, model.linearize(point)


def test_the_linear_plant():
    linear = at_rest(linear_plant.build())[2]
    s, t = 0.3 + 2j, np.linspace(0, 3, 7)
    assert linear.transfer_function()(s) == approx((7 * s + 66) / (s**2 + 10 * s + 9))
    assert np.asarray(linear.impulse(t)) == approx((59 * np.exp(-t) - 3 * np.exp(-9 * t)) / 8)


def test_van_de_vusse():
    channel = at_rest(van_de_vusse.build())[2].to("min")["reactor.c[B]", "feed.F"]
    assert channel.zeros() == approx([2.81746032])
    hidden = {state for mode in channel.unobservable_modes() for state in mode.states}
    assert hidden == {"reactor.c[C]", "reactor.c[D]"}


@pytest.mark.parametrize(("ours", "runs"), [(("min", "degC"), ()), (("min",), ("h", "degC"))])
def test_the_linear_response_is_laid_over_a_run_in_any_measures(ours, runs):
    model, point, linear = at_rest(stirred_heater.build())
    run = model.simulate(600, start=point, inputs={"feed.F": Step(at=61, by=0.005)})
    ax = Figure().subplots()
    assert linear.to(*ours).plot.against(run.to(*runs), ax=ax) is ax.figure
    (minutes, nonlinear), (_, linearized) = (line.get_data() for line in ax.lines)
    since = np.maximum(60 * minutes - 61, 0)
    assert nonlinear == approx(46.85 - 10 * (1 - np.exp(-0.015 * since)), abs=1e-4)
    assert linearized == approx(46.85 - 15 * (1 - np.exp(-0.01 * since)))


def test_a_run_that_the_linear_model_cannot_follow_draws_a_warning():
    model, point, linear = at_rest(stirred_heater.build())
    with pytest.warns(FlowsheetWarning, match=r"starts away.*`tank\.T`"):
        linear.plot.against(model.simulate(100, start={"tank.T": 300}))
    warmer = model.simulate(100, start=point, inputs={"feed.T": 300})
    with pytest.warns(FlowsheetWarning, match=r"moves `feed\.T`"):
        linear["tank.T", "heater.Q"].plot.against(warmer)


def test_linear_exports_list_the_inputs_and_then_the_disturbances(tmp_path):
    linear, B = at_rest(stirred_heater.build())[2], np.array([[2.5e-7, 0.01, -30]])
    exported = linear.to_control()
    assert exported.input_labels == ["heater_Q", "feed_T", "feed_F"]
    assert approx(B) == exported.B
    assert approx(B) == linear.to_scipy().B
    linear.to_mat(tmp_path / "heater.mat")
    saved = loadmat(tmp_path / "heater.mat")
    assert np.c_[saved["B"], saved["Bd"]] == approx(B)
    assert saved["states"].item().item() == "tank.T"


def test_nonlinear_exports_take_values():
    model, x, u = stirred_heater.build(), [310], [1e6, 295, 0.02]
    rate = (0.02 * (295 - 310) + 1e6 / 4e6) / 2
    assert [float(r) for r in model.to_casadi({"tank.V": 2})(x, u)] == approx([rate, 310])
    assert model.to_control({"tank.V": 2}).dynamics(0, x, u) == approx([rate])


def test_a_dead_time_is_not_dropped_from_an_export():
    with pytest.raises(ModelError, match="dead time"):
        wood_berry.build().to_casadi()


def test_valves_in_series_are_exported_in_silence(capfd):
    water, plant = Liquid("water"), Flowsheet("series")
    tank = Tank("tank", water, area=2, inlet_at="bottom", outlets=0, g=10)
    valves = Valve("a", water, Cv=1e-4), Valve("b", water, Cv=3e-4)
    plant.connect(Feed("supply", water, p=2e5), *valves, tank)
    model = plant.compile(inputs=["supply.p", "a.opening"])
    function, system = model.to_casadi(), model.to_control()
    x, u = casadi.MX.sym("x"), casadi.MX.sym("u", 2)
    slope = casadi.Function("slope", [x, u], [casadi.jacobian(function(x, u)[0], x)])
    random = np.random.default_rng(1)
    for h, p, opening in (10 ** random.uniform([-1, 4, -3], [1.5, 7, 0], (100, 3))).tolist():
        drop, Cv = p - 101325 - 1e4 * h, ((1e-4 * opening) ** -2 + 3e-4**-2) ** -0.5
        if Cv**2 * abs(drop) / 3e-4**2 < 100:  # near the wider valve's smoothing band
            rate = model.evaluate({"tank.h": h, "supply.p": p, "a.opening": opening}).derivatives
            assert float(function(h, [p, opening])[0]) == approx(rate["tank.h"])
            continue
        rate = np.sign(drop) * Cv * sqrt(abs(drop)) / 2
        assert float(function(h, [p, opening])[0]) == approx(rate)
        assert system.dynamics(0, [h], [p, opening]) == approx([rate])
        assert float(slope(h, [p, opening])) == approx(-1e4 * rate / (2 * drop))
    assert capfd.readouterr() == ("", "")


class Root(Unit):
    """dx/dt = −z, where z + exp(z) + z² = x, which has no root for x below 0.35."""

    def __init__(self):
        super().__init__("root")
        self.x, self.z = self.variable("x", start=1), self.variable("z", start=0.1)

    def equations(self):
        yield Equation("rate", der(self.x), -self.z)
        yield Equation("root", self.z + casadi.exp(self.z) + self.z**2, self.x)


def test_an_export_finds_a_far_root_and_refuses_where_there_is_none(capfd):
    plant = Flowsheet("root")
    plant.add(Root())
    model = plant.compile()
    function = model.to_casadi()
    for z in 0, 1, 6, 20:
        assert float(function(z + np.exp(z) + z**2, [])[0]) == approx(-z)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(RuntimeError, match=r"`root\.z`"):
        function(-1, [])
    with pytest.raises(SolveError, match=r"`root\.z`"):
        model.to_control().dynamics(0, [-1], [])


def test_an_lqr_from_python_control_steers_the_nonlinear_cascade():
    model, point, linear = at_rest(cascade.build())
    x0, u0 = (np.array([point[n] for n in names]) for names in (model.states, model.inputs))
    nonlinear, exported = model.to_control(), linear.to_control()
    assert approx(exported.A, abs=1e-5) == nonlinear.linearize(x0, u0).A
    Q, R = np.diag([0.01 if ".c" in name else 1 for name in model.states]), np.diag([0.01, 1, 1])
    K, S, _ = control.lqr(exported, Q, R)

    def cost(upset, gains):
        """The LQR's own cost on the nonlinear plant, and how far from rest that ends."""
        t = np.linspace(0, 900, 4501)
        closed = control.nlsys(
            lambda t, x, *_: nonlinear.dynamics(t, x0 + x, u0 - gains @ x), states=9, inputs=0
        )
        options = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-10}
        x = control.input_output_response(closed, t, 0, upset, solve_ivp_kwargs=options).states
        weights = Q + gains.T @ R @ gains
        return np.trapezoid(np.einsum("it,ij,jt->t", x, weights, x), t), abs(x[:, -1]).max()

    upset = np.array([name.endswith(".T") for name in model.states], float)
    assert cost(0.01 * upset, K)[0] == approx(1e-4 * upset @ S @ upset, rel=2e-3)
    steered, left = cost(5 * upset, K)
    assert left < 1e-4
    assert steered < cost(5 * upset, 0 * K)[0]

    stepper, now = (
        model.stepper(dict(zip(model.states, x0 + 5 * upset, strict=True))),
        x0 + 5 * upset,
    )
    for _ in range(300):
        reached = stepper.step(3, dict(zip(model.inputs, u0 - K @ (now - x0), strict=True)))
        now = np.array([reached[name] for name in model.states])
    assert now == approx(x0, abs=1e-2)


@pytest.mark.parametrize(("name", "file"), [("a", "a.mat"), ("k_0.5", "k_0.5.mat"), ("a.MAT",) * 2])
def test_a_matlab_file_gets_its_extension(name, file, tmp_path):
    at_rest(linear_plant.build())[2].to_mat(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [file]


def test_the_nonlinear_export_pickles():
    system = pickle.loads(pickle.dumps(lag(tau=2).compile().to_control()))
    assert (*system.dynamics(0, [1], [5]), *system.output(0, [1], [5])) == approx((2, 1))
