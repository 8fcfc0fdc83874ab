"""Seeded random pipe networks, and the laws that they must keep, written by hand."""

import random
from math import pi

import numpy as np

import units as u
from flowsheet import Flowsheet

ATM, RHO_G = 101325.0, 9806.65


class RandomNetwork:
    """A tree of mains with loops across it, between a pump and a reservoir or a tower.

    `inertia` is the share of the pipes that have it. Only the lines that close loops have valves,
    so no demand is ever cut off. On a `grid`, the mains join neighbours in a square.
    """

    def __init__(self, seed, pipes, *, inertia=0, tower=False, species=(), grid=False):
        self.draw = draw = random.Random(seed)
        self.fluid = fluid = u.Liquid("water", species, viscosity=1e-3)
        self.inertia, self.pipes, self.valves, self.checks = inertia, {}, {}, []
        count = max(3, round(0.7 * pipes))
        self.ends = [draw.sample([k, draw.randrange(max(0, k - 4), k)], 2) for k in range(1, count)]
        self.ends += [draw.sample(range(count), 2) for _ in range(pipes - count + 1)]
        if grid:
            side = round((pipes / 2) ** 0.5 + 0.5)
            count, across = side**2, [[k - 1, k] for k in range(side**2) if k % side]
            down = [[k - side, k] for k in range(side, count)]
            tree = across + down[::side]
            self.ends = [draw.sample(e, 2) for e in tree + [e for e in down if e not in tree]]
        self.heights = [draw.uniform(0, 10) for _ in range(count)]
        self.demands = [draw.choice([0, draw.uniform(0, 0.06 / count)]) for _ in range(count)]
        self.last = last = count - 1
        nodes = [
            u.Node(
                f"n{k}",
                fluid,
                inlets=sum(b == k for _, b in self.ends) + (k == 0),
                outlets=sum(a == k for a, _ in self.ends) + (k == last),
                demand=demand or None,
            )
            for k, demand in enumerate(self.demands)
        ]
        outlets, plant = [list(node.outlets) for node in nodes], Flowsheet(f"seed {seed}")
        for k, (a, b) in enumerate(self.ends):
            line = [self.pipe(f"p{k}", self.heights[b] - self.heights[a])]
            line += self.fittings(k) if k >= last else []
            draw.shuffle(line)
            plant.connect(outlets[a].pop(), *line, nodes[b])
        pump = u.CentrifugalPump("pump", fluid, head=70, F_max=0.08)
        well = u.Feed("well", fluid, p=ATM, c=dict.fromkeys(species, 1))
        plant.connect(well, pump, u.CheckValve("check", fluid, Kv=500), nodes[0])
        top = u.Product("top", fluid, c=dict.fromkeys(species, 0))
        if tower:
            options = {"area": 20, "h0": 1, "height": 4, "outlets": 0, "inlet_at": "bottom"}
            top = u.Tank("top", fluid, c0=dict.fromkeys(species, 0), **options)
        plant.connect(outlets[last].pop(), self.pipe("riser", 45 - self.heights[last]), top)
        self.plant, self.model = plant, plant.compile()

    def pipe(self, name, rise):
        draw = self.draw
        laws = {"friction": 0.02}, {"roughness": 1e-4}, {"hazen_williams": draw.uniform(90, 140)}
        sizes = {"length": draw.uniform(50, 500), "diameter": draw.choice([0.2, 0.25, 0.4])}
        self.pipes[name] = options = {**sizes, **draw.choice(laws), "rise": rise}
        return u.Pipe(name, self.fluid, inertia=draw.random() < self.inertia, **options)

    def fittings(self, k):
        kind = self.draw.random()
        if kind < 0.3:
            self.valves[f"v{k}"] = opening = self.draw.choice([0, 0.3, 1])
            return [u.Valve(f"v{k}", self.fluid, Kv=300, opening=opening)]
        if kind < 0.45:
            self.checks.append(f"check{k}")
            return [u.CheckValve(f"check{k}", self.fluid, Kv=300)]
        return []

    def check_continuity(self, point):
        net = -np.array(self.demands)
        net[0] += point["pump.F"]
        net[self.last] -= point["riser.F"]
        for k, (a, b) in enumerate(self.ends):
            net[a] -= point[f"p{k}.F"]
            net[b] += point[f"p{k}.F"]
        assert np.abs(net).max() < 1e-9

    def check_losses(self, point):
        """Each unit's law at rest. As a node has one pressure, the loop laws follow."""

        def drop(name):
            return point[f"{name}.inlet.p"] - point[f"{name}.outlet.p"]

        for name, pipe in self.pipes.items():
            expected = loss(point[f"{name}.F"], **pipe)
            found = drop(name) - RHO_G * pipe["rise"]
            assert abs(found - expected) < 2e-3 * abs(expected) + 0.02, name
        for name in *self.valves, *self.checks:
            pushed = drop(name) if name in self.valves else max(drop(name), 0)
            opening = point[f"{name}.opening"] if name in self.valves else 1
            law = opening * 300 / 3600 * np.sign(pushed) * np.sqrt(abs(pushed) / 1e5)
            assert abs(point[f"{name}.F"] - law) < (1e-9 if abs(drop(name)) > 0.01 else 1e-5), name


def loss(F, length, diameter, friction=None, roughness=None, hazen_williams=None, rise=0):
    if hazen_williams:
        slope = 10.667 * (abs(F) / hazen_williams) ** 1.852 / diameter**4.871
        return np.sign(F) * RHO_G * length * slope
    speed = F / (pi * diameter**2 / 4)
    if roughness:
        Re, root = max(1e6 * abs(speed) * diameter, 1e-9), 7
        for _ in range(50):
            root = -2 * np.log10(roughness / diameter / 3.7 + 2.51 * root / max(Re, 2000))
        x = np.clip(Re / 2000 - 1, 0, 1)
        friction = 64 / Re + (3 * x**2 - 2 * x**3) * (root**-2 - 64 / Re)
    return friction * length / diameter * 500 * speed * abs(speed)
