"""The examples that are built from the larger units, against their sources' figures."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve

from examples import column_a, flash, klatt_engell, quadruple_tank, reactor_column_recycle
from flowsheet import Step


def test_flash():
    model = flash.build()
    assert model.inputs + model.disturbances == ("drum.V", "feed.N", "feed.z[A]")
    point = model.steady_state()
    assert (point["drum.x[A]"], point["drum.y[A]"]) == approx((0.2, 0.84), abs=1e-10)
    linear = model.linearize(point).to("min", "mol/min")
    matrices = np.hstack([linear.A, linear.B, linear.Bd, linear.C])
    assert matrices[0] == approx([-0.925, -0.64, 0.3, 1, 0.84], abs=1e-9)
    printed = str(model.equations())
    assert all(name in printed for name in ("drum.x[A]", "drum.y[A]", "drum.L", "drum.V"))
    assert "molar_volume" not in printed


def column_a_products(L, V):
    """yD and xB from the 41 steady balances, written out apart from the library."""

    def balances(x):
        y, down = 1.5 * x / (1 + 0.5 * x), np.where(np.arange(41) <= 20, L + 1, L)
        net = V * y[:-1] - down[1:] * x[1:]  # upwards, between each stage and the next
        gaps = np.append(-net, 0) + np.append(0, net)
        gaps[[0, 20, 40]] += -(L + 1 - V) * x[0], 0.5, -(V - L) * x[40]
        return gaps

    return fsolve(balances, np.linspace(0.01, 0.99, 41), xtol=1e-12)[[40, 0]]


def test_column_a():
    """Skogestad's figures."""
    model = column_a.build()
    assert len(model.states) == 82
    assert model.inputs + model.disturbances == ("column.L", "column.V", "feed.N", "feed.z[A]")
    point = model.steady_state()
    assert [point[name] for name in model.outputs] == approx([0.99, 0.01], abs=1e-8)
    assert point["column.x[21,A]"] == approx(0.49872493, abs=1e-8)
    linear = model.linearize(point).to("min", "kmol/min")
    gain = np.asarray(linear.gain())
    assert gain.ravel() == approx([0.875403, -0.861756, 1.084596, -1.098244], abs=1e-6)
    flows = np.array([2.70629296, 3.20629296])
    slopes = [
        (column_a_products(*flows + step) - column_a_products(*flows - step)) / 2e-6
        for step in 1e-6 * np.eye(2)
    ]
    assert gain == approx(np.transpose(slopes), abs=5e-8)
    assert np.asarray(linear.rga())[0, 0] == approx(35.94, abs=5e-3)
    assert -1 / linear.poles().real.max() == approx(194, abs=0.5)


@pytest.mark.parametrize(
    ("values", "levels", "zeros", "rga"),
    [
        ({}, [12.262968, 12.783158, 1.6339411, 1.4090447], [-0.05969789, -0.01747015], 1.4),
        (
            quadruple_tank.SECOND_SETTING,
            [12.441864, 13.166813, 4.7302607, 4.9863344],
            [-0.05624679, 0.01275891],
            -0.6356522,
        ),
    ],
)
def test_quadruple_tank(values, levels, zeros, rga):
    """Johansson's two settings."""
    model = quadruple_tank.build()
    assert model.inputs + model.outputs == ("pump1.F", "pump2.F", "tank1.h", "tank2.h")
    point = model.steady_state(values)
    assert [point.to("cm")[name] for name in model.states] == approx(levels, rel=4e-8)
    linear = model.linearize(point)
    assert sorted(linear.zeros().real) == approx(zeros, abs=5e-9)
    assert np.asarray(linear.rga())[0, 0] == approx(rga, abs=5e-8)


def test_klatt_engell():
    """The operating point of Chen, Kremling and Allgöwer."""
    model = klatt_engell.build()
    point = model.steady_state().to("mol/L", "degC")
    found = [point[name] for name in model.states]
    assert found[:2] == approx([2.14021053, 1.09030436], abs=5e-9)
    assert found[2:] == approx([114.191084, 112.906593], abs=5e-7)


@pytest.fixture(scope="module")
def recycle():
    return reactor_column_recycle.build()


def test_the_recycle_closes_its_balances_and_snowballs(recycle):
    recycled = {}
    for feed in 100, 120:
        point = recycle.steady_state({"feed.N": f"{feed} kmol/h"})
        assert point.stable
        point = point.to("kmol/h")
        assert (point["column.B"], point["column.x[1,A]"]) == approx((feed, 0.01))
        # The reactor's 500 kmol must convert 99 % of the feed, at 0.4 1/h.
        z = 0.99 * feed / (0.4 * 500)
        assert point["reactor.c[A]"] == approx(1e4 * z)
        recycled[feed] = point["column.D"]
        assert recycled[feed] == approx(feed * (z - 0.01) / (point["column.x[20,A]"] - z))
    assert recycled[120] / recycled[100] > 1.7


def test_the_recycle_conserves_while_it_moves(recycle):
    more = {"feed.N": Step(at="1 h", by="10 kmol/h")}
    assert (
        recycle.simulate("5 h", start=recycle.steady_state(), inputs=more).balances().worst < 1e-6
    )
