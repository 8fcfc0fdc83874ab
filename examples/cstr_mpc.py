"""An MPC and a PID each hold the exothermic CSTR at its unstable state, from a noisy sensor."""

from examples import cstr
from flowsheet import Model, Step
from units import PID, Noise, Sensor

MEASURES = "min", "mol/L", "L/min"
COOLANT = 280, 320  # K


def build(with_pid: bool = False) -> Model:
    plant, reactor = cstr.plant()
    noise = plant.add(Noise("noise", sigma="0.2 K", dt="1 s"))
    sensor = plant.add(Sensor("TT", reactor.T + noise.output, tau="2 s"))
    if not with_pid:
        return plant.compile(inputs=["coolant.T"], outputs=[reactor.T])
    low, high = COOLANT
    pid = PID("TC", sensor.output, setpoint=350, gain=6, Ti="1 min", bias=300, low=low, high=high)
    plant.drive("coolant.T", plant.add(pid).output)
    return plant.compile(outputs=[reactor.T])


def main() -> None:
    import matplotlib.pyplot as plt

    model = build()
    start = {"reactor.T": "342 K", "reactor.c[A]": "0.6 mol/L"}
    # It is told neither the concentration nor the feed's temperature, and starts from a guess.
    estimator = model.estimator(
        dt="2 s",
        measured={"TT.output": "0.1 K"},
        drift={"feed.T": "0.3 K"},
        start={"reactor.T": 343, "reactor.c[A]": "0.55 mol/L"},
    )
    mpc = model.mpc(
        dt="2 s",
        horizon=20,
        track={"reactor.T": 350},
        over={"coolant.T": COOLANT},
        weights={"reactor.T": 1, "coolant.T": 0.1},
        estimator=estimator,
    )
    warmer = {"feed.T": Step(at="2 min", by=8)}
    runs = {
        "PID": build(with_pid=True).simulate("4 min", start=start, inputs=warmer),
        "MPC": model.simulate("4 min", start=start, inputs=warmer, controller=mpc),
    }
    print(mpc, estimator, sep="\n\n")

    _, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(8, 5), layout="constrained")
    for (top, bottom), (name, run) in zip(axes.T, runs.items(), strict=True):
        shown = run.to(*MEASURES)
        error, is_early = shown["reactor.T"] - 350, shown.t < 2
        print(
            f"\nThe {name} overshoots by {error[is_early].max():.2f} K at the start, and the "
            f"warmer feed moves the reactor by {error[~is_early].max():.2f} K."
        )
        shown.plot("reactor.T", ax=top)
        shown.plot("coolant.T", ax=bottom)
        top.set_title(f"{name}: the feed warms by 8 K at 2 min", fontsize="medium")
        for limit in COOLANT:
            bottom.axhline(limit, color="grey", linestyle="--", linewidth=0.8)
        top.label_outer()
        bottom.label_outer()
