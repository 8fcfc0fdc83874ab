"""How uncertain kinetics and fouling spread the cascade's answer to colder coolant."""

import matplotlib.pyplot as plt
import numpy as np

from examples import cascade
from flowsheet import Model, Step, Trajectory

TIMES = np.linspace(0, 600, 121)


def build() -> Model:
    return cascade.build()


def cool_down(model: Model, values: dict[str, float]) -> Trajectory:
    """From this case's own steady state, the coolant drops by 5 K."""
    point = model.steady_state(values)
    return model.simulate(TIMES, start=point, inputs={"coolant.T": Step(at=60, by=-5)})


def main() -> None:
    model, random = build(), np.random.default_rng(1)
    cases = [
        {"decay.k0": 1.2e9 * random.lognormal(sigma=0.1)}
        | {f"j{i}.UA": random.uniform(850, 1000) for i in (1, 2, 3)}
        for _ in range(200)
    ]
    results = model.sweep(cool_down, cases)
    runs = [run for run in results if not isinstance(run, Exception)]
    print(f"{len(runs)} of {len(cases)} cases ran. After 600 s:")

    design = cool_down(model, {})
    figure, panels = plt.subplots(2, sharex=True, layout="constrained")
    for panel, name in zip(panels, ["r1.T", "r3.c[A]"], strict=True):
        low, median, high = np.percentile([run[name] for run in runs], [5, 50, 95], axis=0)
        measure = design.measure(name)
        print(f"  {name} lies between {low[-1]:.1f} and {high[-1]:.1f} {measure} in 90 % of them")
        panel.fill_between(TIMES, low, high, alpha=0.25, label="90 % of the cases")
        panel.plot(TIMES, median, label="median")
        panel.plot(TIMES, design[name], "k--", label="as designed, with clean walls")
        panel.set_ylabel(f"{name} ({measure})")
    panels[1].set_xlabel("t (s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
