"""The benchmark wastewater plant BSM1: five activated-sludge reactors and a layered settler."""

# The plant is that of the IWA task group on benchmarking (Alex et al.), in open loop, with the ASM1
# kinetics of Henze et al. (1987) and the settler of Takács et al. (1991).

from typing import Any

from casadi import SX

from flowsheet import Flowsheet, Model, Sine
from units import CSTR, Constants, Feed, Liquid, Mixer, Product, Reaction, Settler, Splitter

MEASURES = "d", "1/d", "g/m^3", "m^3/d"
INFLUENT = {  # in g/m³ of COD, N or O₂
    "SI": 30, "SS": 69.5, "XI": 51.2, "XS": 202.32, "XBH": 28.17, "XBA": 0, "XP": 0,
    "SO": 0, "SNO": 0, "SNH": 31.56, "SND": 6.95, "XND": 10.59,
}  # fmt: skip
SOLIDS = {"XI": 0.75, "XS": 0.75, "XBH": 0.75, "XBA": 0.75, "XP": 0.75, "XND": 0}


def asm1() -> list[Reaction]:
    """The eight processes at 15 °C. Alkalinity is in moles, and follows the nitrogen's charge."""
    k = Constants(
        "asm", YH=0.67, YA=0.24, fP=0.08, iXB=0.08, iXP=0.06, KX=0.1, eta_g=0.8, eta_h=0.8,
        muH="4 1/d", bH="0.3 1/d", muA="0.5 1/d", bA="0.05 1/d", kh="3 1/d", ka="0.05 m^3/(g d)",
        KS="10 g/m^3", KOH="0.2 g/m^3", KNO="0.5 g/m^3", KNH="1 g/m^3", KOA="0.4 g/m^3",
        M_N="14 g/mol",
    )  # fmt: skip

    def monod(c: SX, K: SX) -> SX:
        return c / (K + c)

    def anoxic(c: Any) -> SX:
        return k.KOH / (k.KOH + c["SO"]) * monod(c["SNO"], k.KNO)

    def growth(c: Any) -> SX:
        return k.muH * monod(c["SS"], k.KS) * c["XBH"]

    def hydrolysis(c: Any) -> SX:
        acceptors = monod(c["SO"], k.KOH) + k.eta_h * anoxic(c)
        return k.kh * c["XBH"] * acceptors / (k.KX * c["XBH"] + c["XS"])

    def process(name: str, rate: Any, **nu: Any) -> Reaction:
        if "SNH" in nu:
            nu["SALK"] = (nu["SNH"] - nu.get("SNO", 0)) / k.M_N
        return Reaction(name, nu, rate=lambda c, T: rate(c), basis="mass")

    cells = {"SS": -1 / k.YH, "XBH": 1, "SNH": -k.iXB}
    debris = {"XS": 1 - k.fP, "XP": k.fP, "XND": k.iXB - k.fP * k.iXP}
    return [
        process("aerobic", lambda c: growth(c) * monod(c["SO"], k.KOH), **cells, SO=1 - 1 / k.YH),
        process("anoxic", lambda c: k.eta_g * growth(c) * anoxic(c),
                **cells, SNO=(1 - 1 / k.YH) / 2.86),
        process("nitrification",
                lambda c: k.muA * monod(c["SNH"], k.KNH) * monod(c["SO"], k.KOA) * c["XBA"],
                XBA=1, SO=1 - 4.57 / k.YA, SNO=1 / k.YA, SNH=-k.iXB - 1 / k.YA),
        process("decay_H", lambda c: k.bH * c["XBH"], XBH=-1, **debris),
        process("decay_A", lambda c: k.bA * c["XBA"], XBA=-1, **debris),
        process("ammonification", lambda c: k.ka * c["SND"] * c["XBH"], SND=-1, SNH=1),
        process("hydrolysis", lambda c: hydrolysis(c) * c["XS"], XS=-1, SS=1),
        process("hydrolysis_N", lambda c: hydrolysis(c) * c["XND"], XND=-1, SND=1),
    ]  # fmt: skip


def build() -> Model:
    basis = dict.fromkeys(INFLUENT, "mass")
    sewage = Liquid("sewage", [*INFLUENT, "SALK"], basis=basis, signed=["SALK"])
    raw = {s: f"{c} g/m^3" for s, c in INFLUENT.items()} | {"SALK": "7 mol/m^3"}
    seeded = raw | {"XBH": "2 g/L", "XBA": "0.1 g/L"}  # a rough start

    air = Constants("air", KLa3="240 1/d", KLa4="240 1/d", KLa5="84 1/d", SO_sat="8 g/m^3")

    def aeration(n: int, KLa: SX) -> Reaction:
        return Reaction(f"aeration{n}", {"SO": 1}, rate=lambda c, T: KLa * (air.SO_sat - c["SO"]))

    biology, blowers = asm1(), {3: air.KLa3, 4: air.KLa4, 5: air.KLa5}
    reactors = [CSTR(f"r{n}", sewage, biology, V="1000 m^3", c0=seeded) for n in (1, 2)] + [
        CSTR(f"r{n}", sewage, [*biology, aeration(n, KLa)], V="1333 m^3", c0=seeded)
        for n, KLa in blowers.items()
    ]
    influent = Feed("influent", sewage, F="18446 m^3/d", c=raw)
    mixer = Mixer("mixer", sewage, inlets=3)
    recycle = Splitter("recycle", sewage, flows=["55338 m^3/d"])
    settler = Settler(
        "settler",
        sewage,
        solids=SOLIDS,
        lumped=True,
        area=1500,
        height=4,
        F_underflow="18831 m^3/d",
    )
    sludge = Splitter("sludge", sewage, flows=["385 m^3/d"])

    plant = Flowsheet("wastewater")
    plant.connect(influent, mixer, *reactors, recycle)
    plant.connect(recycle.outlets[0], mixer)
    plant.connect(recycle.outlets[1], settler)
    plant.connect(settler.overflow, Product("effluent", sewage))
    plant.connect(settler.underflow, sludge)
    plant.connect(sludge.outlets[0], Product("waste", sewage))
    plant.connect(sludge.outlets[1], mixer)
    return plant.compile(
        inputs=[air.KLa5, recycle.flow[0]],
        disturbances=[influent.F, influent.c["SNH"]],
        outputs=["r5.c[SO]", "r2.c[SNO]", "effluent.inlet.c[SNH]", "settler.X[1]", "settler.X[10]"],
    )


def main() -> None:
    model = build()
    point = model.steady_state()
    shown = point.to(*MEASURES)
    for name in model.outputs:
        print(f"{name:24}{shown[name]:10.5g} g/m^3")

    # The load peaks by day, and the nitrifiers fall behind.
    daily = {
        "influent.F": Sine(amplitude="6000 m^3/d", period="1 d"),
        "influent.c[SNH]": Sine(amplitude="8 g/m^3", period="1 d"),
    }
    run = model.simulate("4 d", start=point, inputs=daily, rtol=1e-6)
    run.to(*MEASURES).plot("influent.F", *model.outputs)
