"""A tank between two valves, with flows that pressures drive, and a slow level sensor."""

from flowsheet import Flowsheet, Model, Step
from units import Feed, Liquid, Product, Sensor, Tank, Valve


def build() -> Model:
    water = Liquid("water", density=1000)
    supply = Feed("supply", water, p=150_000)
    tank = Tank("tank", water, area=2, inlet_at="bottom", g=9.81)
    drain = Product("drain", water, p=101_325)

    plant = Flowsheet("tank_and_valves")
    plant.connect(
        supply, Valve("fill", water, Cv=2e-4), tank, Valve("empty", water, Cv=1e-4), drain
    )
    sensor = plant.add(Sensor("sensor", tank.h, tau=20))
    return plant.compile(inputs=[supply.p, drain.p], outputs=[tank.h, sensor.output])


def main() -> None:
    model = build()
    point = model.steady_state()
    print(model.equations(), model.linearize(point), sep="\n\n")
    run = model.simulate(900, start=point, inputs={"supply.p": Step(at=60, by="0.1 bar")})
    run.plot("tank.h", "sensor.output", "fill.F", "empty.F")
