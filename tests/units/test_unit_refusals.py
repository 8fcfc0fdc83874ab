"""Impossible settings are refused at once, in the user's names."""

import re

import pytest
from unit_rigs import air, gas, mixture, solution, water

import units as u
from flowsheet import ModelError

PIPE = {"length": 1, "diameter": 0.1, "friction": 0.02}
COLUMN = {"stages": 5, "feed_stage": 3, "L": 1, "V": 2, "F0": 1, "M0": 1, "tau": 1, "T": 300}
SIDES = {"UA": 1, "V_hot": 1, "V_cold": 1, "cells": 2}
TUBE = {"V": 1, "cells": 2}
DECAY = u.Reaction("decay", "A ->", k=1)
WARM = u.Reaction("warm", "A ->", k=u.Arrhenius(1, E=1))


def cold():
    return u.Liquid("cold", ["A"])


REFUSED = [
    (u.Feed, [water], {"N": 1}, "`x` is given in moles"),
    (u.Feed, [mixture], {"N": 1, "F": 1, "T": 300}, "`F`, `N` and `p`"),
    (u.Feed, [mixture], {"N": 1, "T": 300}, "`x.z` is needed"),
    (u.Feed, [mixture], {"N": 1, "T": 300, "z": {"A": 1.2}}, "`x.z` must be at least 0 and add"),
    (u.Feed, [mixture], {"N": 1, "T": 300, "z": {"A": 0.2, "B": 0.2}}, "add up to 1"),
    (u.Feed, [mixture], {"N": 1, "T": 300, "z": {"a": 1}}, "`x.z` names a species"),
    (u.Feed, [gas], {"p": 1e5, "T": 300, "c": {"A": 1}}, "give mole fractions `z`"),
    (u.Product, [air], {"p": 0}, "`x.p` cannot be 0"),
    (u.Product, [gas], {"z": {"A": 1}}, "`x` needs a temperature"),
    (u.Valve, [water], {"Cv": 1e-4, "opening": 2}, "`x.opening` cannot be 2"),
    (u.EqualPercentageValve, [water], {"Kv": 1, "rangeability": 0.5}, "`x.rangeability`"),
    (u.CheckValve, [water], {"Kv": 1, "cracking": -1}, "`x.cracking`"),
    (u.CheckValve, [water], {}, "`x` takes exactly one of `Cv` and `Kv`"),
    (u.Pump, [water], {"F": -1}, "`x.F`"),
    (u.CentrifugalPump, [water], {"head": 0, "F_max": 1}, "`x.head`"),
    (u.Pipe, [water], PIPE | {"diameter": 0}, "`x.diameter`"),
    (u.Pipe, [water], PIPE | {"rise": -2}, "`x.rise` is -2, which is more than its `length`"),
    (u.Mixer, [water], {"inlets": 0}, "`x.inlets`"),
    (u.Splitter, [water], {"fractions": [0.6, 0.6]}, "of `x` add up to more than 1"),
    (u.Tank, [water], {"area": 0}, "`x.area`"),
    (u.ConicalTank, [water], {"diameter": 1, "height": 1, "h0": 2}, "`x.h0` is 2, which is above"),
    (u.SphericalTank, [water], {"height": -1}, "`x.height`"),
    (u.ShapedTank, [water], {"volume": lambda h: 1 + h, "height": 1}, "`x.volume` must be 0"),
    (u.ShapedTank, [water], {"volume": lambda h: h - h**2, "height": 1}, "rise all the way"),
    (u.ShapedTank, [water], {"volume": 2, "height": 1}, "`x.volume` is a function"),
    (u.CSTR, [cold, lambda: [DECAY, DECAY]], {"V": 1}, "`x` has two reactions named `decay`"),
    (u.CSTR, [water, lambda: [DECAY]], {"V": 1}, "`decay` names a species that `water` lacks"),
    (u.Jacket, [water], {"V": 1, "UA": 1}, "`x` needs a temperature"),
    (u.Batch, [solution], {"V": 1, "c0": {}}, "`x` needs `T0`"),
    (u.FedBatch, [water], {"V0": 0}, "`x.V0` must be positive"),
    (u.PlugFlow, [water], TUBE | {"cells": 2.5}, "`x.cells` must be a whole number"),
    (u.PlugFlow, [water], TUBE | {"dispersion": 1}, "`dispersion` and `length` together"),
    (u.PlugFlow, [solution], TUBE | {"Tc": 300}, "`x` needs a `UA`"),
    (u.PlugFlow, [solution], TUBE | {"T": 300, "UA": 1}, "`x` is isothermal"),
    (u.PlugFlow, [solution], TUBE | {"c0": {"A": -1}}, "`x.c0[A]`"),
    (u.PlugFlow, [cold, lambda: [WARM]], TUBE, "but `x` has none"),
    (u.Exchanger, [solution, water], SIDES, "`x` needs a temperature"),
    (u.Exchanger, [solution, solution], SIDES | {"flow": "cross"}, "`x.flow`"),
    (u.Exchanger, [solution, solution], SIDES | {"T0_hot": -5}, "`x.T0_hot`"),
    (u.ThermalMass, [], {"C": 0, "T0": 300}, "`x.C`"),
    (u.Surroundings, [], {"T": 300, "UA": -1}, "`x.UA`"),
    (u.GasVessel, [water], {"V": 1, "T0": 300}, "`x` needs an `IdealGas`"),
    (u.GasVessel, [air], {"V": 1}, "`x` takes exactly one of `T0`"),
    (u.GasVessel, [air], {"V": 1, "T0": 300, "p0": 0}, "`x` needs some gas"),
    (
        u.GasVessel,
        [gas, lambda: [DECAY]],
        {"V": 1, "T": 300, "y0": {}},
        "`decay` has an empty side",
    ),
    (u.GasValve, [air], {"Kv": 1, "xT": 0}, "`x.xT`"),
    (u.Flash, [solution], {"M": 1, "V": 1}, "`x` needs a `Mixture`"),
    (u.Flash, [mixture], {"M": 1, "V": 1}, "`x` has no energy balance"),
    (u.Flash, [lambda: mixture(volatility=None)], {"M": 1, "V": 1}, "to have `volatility`"),
    (u.RaoultFlash, [lambda: mixture(latent_heat=None)], {"M": 1}, "to have `latent_heat`"),
    (u.Column, [mixture], COLUMN | {"feed_stage": 5}, "`x.feed_stage` is 5"),
    (u.Column, [mixture], COLUMN | {"M_reboiler": 0}, "`x.M_reboiler`"),
    (u.Column, [mixture], COLUMN | {"L": "1 kg/s"}, "`x.L`"),
    (u.Mixture, [lambda: ["A"]], {"molar_volume": 1}, "`x` needs at least two species"),
    (u.Mixture, [lambda: ["A", "B"]], {"molar_volume": {"A": 1}}, "needs a value for `B`"),
    (u.IdealGas, [], {"molar_mass": 0.03, "cp": 1.4}, "`x.cp`"),
]


@pytest.mark.parametrize(("kind", "arguments", "settings", "words"), REFUSED)
def test_is_refused(kind, arguments, settings, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        kind("x", *(make() for make in arguments), **settings)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (u.Valve, {"Kv": 1}),
        (u.CheckValve, {"Kv": 1}),
        (u.Pump, {"F": 1}),
        (u.Pipe, PIPE),
        (u.Mixer, {}),
        (u.Splitter, {}),
        (u.Tank, {"area": 1}),
        (u.CSTR, {"V": 1}),
        (u.PlugFlow, TUBE),
        (u.Column, COLUMN),
    ],
)
def test_a_liquids_unit_refuses_a_gas(kind, settings):
    with pytest.raises(ModelError, match=r"`x`.*air.*`GasVessel`"):
        kind("x", air(), **settings)
