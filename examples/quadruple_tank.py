"""Johansson's four tanks: the setting of two splitters moves a zero into the right half-plane."""

from math import sqrt

from flowsheet import Flowsheet, Model, Step, Value, to_si
from units import Feed, Liquid, Product, Pump, Splitter, Tank, Valve

MEASURES = "cm", "cm^3/s"
DENSITY = 1000
AREAS = "28 cm^2", "32 cm^2", "28 cm^2", "32 cm^2"
HOLES = "0.071 cm^2", "0.057 cm^2", "0.071 cm^2", "0.057 cm^2"

# Each pump delivers its gain, in cm³/s for each volt, times its voltage.
SECOND_SETTING: dict[str, Value] = {
    "pump1.F": f"{3.14 * 3.15} cm^3/s",
    "pump2.F": f"{3.29 * 3.15} cm^3/s",
    "split1.fraction[0]": 0.43,
    "split2.fraction[0]": 0.34,
}


def build() -> Model:
    water = Liquid("water", density=DENSITY)
    plant = Flowsheet("quadruple_tank")
    tanks, holes = {}, {}
    for i, (area, hole) in enumerate(zip(AREAS, HOLES, strict=True), 1):
        inlets = 2 if i <= 2 else 1
        tank = Tank(f"tank{i}", water, area=area, inlets=inlets, g="981 cm/s^2", h0="10 cm")
        tanks[i] = plant.add(tank)
        # Torricelli's a √(2 g h) is Cv √(ρ g h).
        holes[i] = Valve(f"hole{i}", water, Cv=to_si(hole, "m^2", "hole") * sqrt(2 / DENSITY))

    for i, upper, gain, share in (1, 4, 3.33, 0.70), (2, 3, 3.35, 0.60):
        pump = Pump(f"pump{i}", water, F=f"{gain * 3.00} cm^3/s")
        split = Splitter(f"split{i}", water, fractions=[share])
        plant.connect(Feed(f"basin{i}", water, p="1 atm"), pump, split)
        plant.connect(split.outlets[0], tanks[i], holes[i], Product(f"drain{i}", water))
        plant.connect(split.outlets[1], tanks[upper], holes[upper], tanks[upper - 2])
    return plant.compile(inputs=["pump1.F", "pump2.F"], outputs=["tank1.h", "tank2.h"])


def main() -> None:
    model = build()
    print(model.equations())
    for title, values in ("Minimum phase", {}), ("Non-minimum phase", SECOND_SETTING):
        point = model.steady_state(values)
        linear = model.linearize(point)
        levels = ", ".join(f"{point.to('cm')[name]:.2f}" for name in model.states)
        zeros = ", ".join(f"{zero:+.4f}" for zero in sorted(linear.zeros().real))
        print(f"\n{title}: levels {levels} cm; zeros {zeros} 1/s\n{linear.rga()}")
        run = model.simulate(600, start=point, inputs={"pump1.F": Step(at=50, by="1 cm^3/s")})
        run.to(*MEASURES).plot("tank1.h", "tank2.h", "pump1.F").suptitle(title)
