"""Seeded random plants of library units, with events, reversals, loops and tanks that run dry.

Only names of the first release are used, so that its runs can be compared with today's.
"""

import random
import warnings

import units as u
from flowsheet import Flowsheet, FlowsheetWarning, Sine, Table

AIR, END = 101325, 1000


class RandomPlant:
    """Two to four tanks, joined to one another, a feed and the sea by lines that open and shut."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.fluid = u.Liquid("brine", ["salt"], heat_capacity=4000)
        self.plant, self.inputs = Flowsheet(f"seed {seed}"), {}
        count = draw.randint(2, 4)
        pairs = [(k, draw.randrange(k)) for k in range(1, count)]
        pairs.append(tuple(draw.sample(range(count), 2)))
        self.tanks = [
            self.tank(
                f"t{k}",
                inlets=sum(b == k for _, b in pairs) + (k == 0),
                outlets=sum(a == k for a, _ in pairs) + (k == 1),
            )
            for k in range(count)
        ]
        outlets = [list(tank.outlets) for tank in self.tanks]
        T, c = self.contents()
        feed = u.Feed("feed", self.fluid, p=AIR + draw.uniform(0, 3e4), T=T, c=c)
        if draw.random() < 0.2:
            self.inputs["feed.T"] = Sine(amplitude=10, period=draw.uniform(30, 500))
        T, c = self.contents()
        ends = [(outlets[a].pop(), self.tanks[b]) for a, b in pairs]
        ends += [(feed, self.tanks[0]), (outlets[1].pop(), u.Product("sea", self.fluid, T=T, c=c))]
        for k, (source, target) in enumerate(ends):
            self.plant.connect(source, *self.line(k, source is not feed, target), target)
        if draw.random() < 0.25:
            self.heat(draw.choice(self.tanks))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FlowsheetWarning)
            self.model = self.plant.compile()

    def run(self, t=END, **options):
        return self.model.simulate(t, inputs=self.inputs, **options)

    def contents(self):
        return self.draw.uniform(280, 360), {"salt": self.draw.uniform(10, 90)}

    def tank(self, name, **ports):
        draw, (T0, c0) = self.draw, self.contents()
        h0, kind = draw.choice([0, draw.uniform(0.1, 3)]), draw.random()
        height = h0 + draw.uniform(0.1, 1.5)
        options = {"T0": T0, "c0": c0, "h0": h0, "p": AIR + draw.choice([0, 0, 2e4]), **ports}
        options["inlet_at"] = draw.choice(["top", "bottom", "bottom"])
        if kind < 0.06:
            return u.ConicalTank(
                name, self.fluid, diameter=draw.uniform(1, 2), height=height, **options
            )
        if kind < 0.1:
            return u.SphericalTank(name, self.fluid, height=height + 0.5, **options)
        options |= {"area": draw.uniform(0.3, 2), "height": draw.choice([None, None, height])}
        if kind < 0.25:
            decay = u.Reaction(f"{name}_decay", "2 salt ->", k=1e-4, heat=-1e4)
            return u.CSTR(name, self.fluid, [decay], **options)
        return u.Tank(name, self.fluid, **options)

    def line(self, k, is_from_tank, target):
        draw, fluid, kind = self.draw, self.fluid, self.draw.random()
        valve = u.Valve(f"v{k}", fluid, Cv=draw.uniform(5e-5, 5e-4))
        if kind < 0.02 and is_from_tank:
            return [u.Pump(f"pump{k}", fluid, F=draw.uniform(1e-4, 2e-3))]
        if kind < 0.06:
            pipe = u.Pipe(
                f"pipe{k}", fluid, length=draw.uniform(5, 50), diameter=0.1, friction=0.02
            )
            self.move(valve, [1, 0.1, draw.uniform(0.1, 1)])
            return [pipe, valve]
        if kind < 0.2 and target.name != "sea":
            self.control(k, valve, target)
            return [valve]
        self.move(valve, [0, 1, draw.random()])
        if kind < 0.26:
            return [valve, u.Valve(f"second{k}", fluid, Cv=draw.uniform(5e-5, 5e-4))]
        if kind < 0.31:
            return [u.CheckValve(f"check{k}", fluid, Cv=draw.uniform(5e-5, 5e-4)), valve]
        if kind < 0.36:
            return [
                u.CentrifugalPump(f"pump{k}", fluid, head=draw.uniform(1, 8), F_max=0.02),
                valve,
            ]
        return [valve]

    def move(self, valve, choices):
        draw = self.draw
        times = [0, draw.uniform(1, 300), draw.uniform(301, 600)]
        openings = [draw.choice(choices) for _ in times]
        self.inputs[f"{valve.name}.opening"] = Table(times, openings, hold=draw.random() < 0.8)

    def control(self, k, valve, tank):
        draw, level, wanted = self.draw, tank.h, self.draw.uniform(0.3, 1.5)
        if draw.random() < 0.4:
            level = self.plant.add(u.DeadTime(f"late{k}", level, tau=draw.uniform(2, 20))).output
        if draw.random() < 0.5:
            block = u.OnOff(f"LS{k}", level, on_below=0.9 * wanted, off_above=1.1 * wanted)
        else:
            block = u.PID(f"LC{k}", level, setpoint=wanted, gain=2, Ti=50, low=0, high=1)
        self.plant.drive(valve.opening, self.plant.add(block).output)

    def heat(self, tank):
        heater, air = u.Heater("heater", Q=0), u.Surroundings("air", T=290, UA=5000)
        self.plant.connect(tank.wall, heater.wall, air.wall)
        sensor = self.plant.add(u.Sensor("TT", tank.T, tau=self.draw.uniform(1, 10)))
        switch = self.plant.add(u.OnOff("TS", sensor.output, on_below=318, off_above=322))
        self.plant.drive(heater.Q, 3e5 * switch.output)
