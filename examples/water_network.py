"""EPANET's first example: a pump, three loops of mains and a tower supply a town for a day."""

# The figures are those of Net1, from L. A. Rossman, EPANET 2 Users Manual (US EPA, 2000).

from math import pi

from flowsheet import Flowsheet, Model, Table
from units import CentrifugalPump, CheckValve, Feed, Liquid, Node, OnOff, Pipe, Tank

MEASURES = "ft", "gpm", "psi", "h"
RIVER, TOWER = 800, 850  # ft above the sea
NODES = {  # the height in ft, and the mean demand in gpm
    "n11": (710, 150),
    "n12": (700, 150),
    "n13": (695, 100),
    "n21": (700, 150),
    "n22": (695, 200),
    "n23": (690, 150),
    "n31": (700, 100),
    "n32": (710, 100),
}
MAINS = {  # from, to, the length in ft, and the diameter in inches
    "p10": ("check", "n11", 10530, 18),
    "p11": ("n11", "n12", 5280, 14),
    "p12": ("n12", "n13", 5280, 10),
    "p21": ("n21", "n22", 5280, 10),
    "p22": ("n22", "n23", 5280, 12),
    "p31": ("n31", "n32", 5280, 6),
    "p110": ("n12", "tower", 200, 18),
    "p111": ("n11", "n21", 5280, 10),
    "p112": ("n12", "n22", 5280, 12),
    "p113": ("n13", "n23", 5280, 8),
    "p121": ("n21", "n31", 5280, 8),
    "p122": ("n22", "n32", 5280, 6),
}
PATTERN = [1, 1.2, 1.4, 1.6, 1.4, 1.2, 1, 0.8, 0.6, 0.4, 0.6, 0.8]  # of the mean, for 2 h each
HOURS = [f"{2 * k} h" for k in range(12)]
DAY = {
    f"{name}.demand": Table(HOURS, [f"{share * mean} gpm" for share in PATTERN], hold=True)
    for name, (_, mean) in NODES.items()
}


def build() -> Model:
    water, plant = Liquid("water"), Flowsheet("water_network")
    # The pump gives 1500 gpm at 250 ft. The check valve is so wide that it takes no head.
    pump = CentrifugalPump("pump", water, head=f"{250 * 4 / 3} ft", F_max="3000 gpm")
    check = CheckValve("check", water, Kv=1e5)
    area = f"{pi * 50.5**2 / 4} ft^2"
    tower = Tank("tower", water, area=area, h0="120 ft", outlets=0, inlet_at="bottom")
    plant.connect(Feed("river", water, p="1 atm"), pump, check)
    switch = plant.add(OnOff("switch", tower.h, on_below="110 ft", off_above="140 ft"))
    plant.drive(pump.speed, switch.output)

    places: dict[str, CheckValve | Tank | Node] = {"check": check, "tower": tower}
    heights = {"check": RIVER, "tower": TOWER}
    starts, ends, _, _ = zip(*MAINS.values(), strict=True)
    for name, (height, mean) in NODES.items():
        inlets, outlets = ends.count(name), starts.count(name)
        places[name] = Node(name, water, inlets=inlets, outlets=outlets, demand=f"{mean} gpm")
        heights[name] = height
    for name, (a, b, length, diameter) in MAINS.items():
        rise = f"{heights[b] - heights[a]} ft"
        sizes = {"length": f"{length} ft", "diameter": f"{diameter} in", "rise": rise}
        main = Pipe(name, water, hazen_williams=100, inertia=False, **sizes)
        plant.connect(places[a], main, places[b])
    return plant.compile()


def main() -> None:
    run = build().simulate("24 h", start={"switch.output": 1}, inputs=DAY).to(*MEASURES)
    for event in run.events:
        print(f"{event.t:5.2f} h  {event.name}")
    run.plot("tower.h", "pump.F", "p110.F", "n22.demand", "n32.p")
