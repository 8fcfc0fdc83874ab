"""BSM1 in flowsheet and in NumPy under SciPy's BDF, at equal error.

An influent file has BSM1's columns and no headings: days, the 13 components, the solids, and the
flow in m³/d. Without one, two days of a daily pattern are used. Both tools join the rows by
straight lines.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.report import duration, ratio, table
from benchmarks.timing import clock
from examples import wastewater
from flowsheet import Table

DAY = 86400
SPECIES = [*wastewater.INFLUENT, "SALK"]
SOLUBLES = [k for k, s in enumerate(SPECIES) if s[0] == "S"]
STATES = [
    *(f"r{n}.c[{s}]" for n in range(1, 6) for s in SPECIES),
    *(
        name
        for j in range(1, 11)
        for name in (f"settler.X[{j}]", *(f"settler.c[{j},{SPECIES[k]}]" for k in SOLUBLES))
    ),
]
PER_SI = np.array([1 if "SALK" in name else 1000 for name in STATES])  # to mol/m³ and g/m³
OURS, THEIRS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8), (1e-4, 1e-5, 1e-6)

# The plant by hand, in days, m³ and g/m³.
QA, QR, QW, AREA, DEPTH = 55338, 18446, 385, 1500, 0.4
V, KLA = np.array([1000, 1000, 1333, 1333, 1333]), np.array([0, 0, 240, 240, 84])
YH, YA, FP, IXB, IXP = 0.67, 0.24, 0.08, 0.08, 0.06
DEBRIS = {"XS": 1 - FP, "XP": FP, "XND": IXB - FP * IXP}
GROWTH = {"SS": -1 / YH, "XBH": 1, "SNH": -IXB}
PROCESSES = [
    GROWTH | {"SO": -(1 - YH) / YH, "SALK": -IXB / 14},
    GROWTH | {"SNO": -(1 - YH) / (2.86 * YH), "SALK": (1 - YH) / (14 * 2.86 * YH) - IXB / 14},
    {"XBA": 1, "SO": -(4.57 - YA) / YA, "SNO": 1 / YA, "SNH": -IXB - 1 / YA}
    | {"SALK": -IXB / 14 - 1 / (7 * YA)},
    DEBRIS | {"XBH": -1},
    DEBRIS | {"XBA": -1},
    {"SND": -1, "SNH": 1, "SALK": 1 / 14},
    {"XS": -1, "SS": 1},
    {"XND": -1, "SND": 1},
]
NU = np.array([[process.get(s, 0) for s in SPECIES] for process in PROCESSES])


def rates(x: np.ndarray, influent: np.ndarray) -> np.ndarray:
    """dx/dt in the order of `STATES`, for an influent's 13 components and then its flow."""
    c, layers, Q0 = x[:65].reshape(5, 13), x[65:].reshape(10, 8), influent[13]
    _, SS, _, XS, XBH, XBA, _, SO, SNO, SNH, SND, XND, _ = c.T
    oxic = SO / (0.2 + SO)
    anoxic = (1 - oxic) * SNO / (0.5 + SNO)
    growth = 4 * SS / (10 + SS) * XBH
    hydrolysis = 3 * XBH * (oxic + 0.8 * anoxic) / (0.1 * XBH + XS)
    nitrification = 0.5 * SNH / (1 + SNH) * SO / (0.4 + SO) * XBA
    rho = [growth * oxic, 0.8 * growth * anoxic, nitrification, 0.3 * XBH, 0.05 * XBA]
    rho += [0.05 * SND * XBH, hydrolysis * XS, hydrolysis * XND]

    Q, Xf, X = Q0 + QA + QR, 0.75 * c[4, 2:7].sum(), layers[:, 0]
    returned = c[4] * X[9] / Xf
    returned[SOLUBLES] = layers[9, 1:]
    mixed = (Q0 * influent[:13] + QA * c[4] + QR * returned) / Q
    dc = Q / V[:, None] * (np.vstack([mixed, c[:4]]) - c) + np.array(rho).T @ NU
    dc[:, 7] += KLA * (8 - SO)

    d = X - 0.00228 * Xf
    J = X * np.clip(474 * (np.exp(-0.000576 * d) - np.exp(-0.00286 * d)), 0, 250)
    G = np.minimum(J[:-1], J[1:])
    G[:4] = np.where(X[1:5] <= 3000, J[:4], G[:4])
    flux = np.empty((10, 8))
    flux[:4] = (Q0 - QW) / AREA * (layers[1:5] - layers[:4])
    flux[4] = (Q0 + QR) / AREA * (np.append(Xf, c[4, SOLUBLES]) - layers[4])
    flux[5:] = (QR + QW) / AREA * (layers[4:9] - layers[5:])
    flux[1:, 0] += G
    flux[:-1, 0] -= G
    return np.concatenate([dc.ravel(), flux.ravel() / DEPTH])


def sparsity() -> np.ndarray:
    """The Jacobian's pattern, which spares BDF most of its differences."""
    random, pattern = np.random.default_rng(0), np.eye(len(STATES), dtype=bool)
    for _ in range(20):  # enough to take each branch of the settler
        x, influent = random.uniform(1, 6000, len(STATES)), np.full(14, 1000.0)
        base = rates(x, influent)
        pattern |= np.array([rates(x + step, influent) != base for step in np.eye(len(x))]).T
    return pattern


def daily_pattern(days: float = 2) -> tuple[np.ndarray, np.ndarray]:
    """The days, and a row for each quarter of an hour, with peaks in the morning and evening."""
    t = np.arange(round(96 * days) + 1) / 96
    swing = 0.3 * np.sin(2 * np.pi * (t - 0.3)) + 0.15 * np.sin(4 * np.pi * (t - 0.25))
    rows = np.outer(1 + 0.7 * swing, [*wastewater.INFLUENT.values(), 7, 18446])
    rows[:, 0], rows[:, 12], rows[:, 13] = 30, 7, 18446 * (1 + swing)
    return t, rows


def read(path: str) -> tuple[np.ndarray, np.ndarray]:
    """The days and the rows of an influent file."""
    rows = np.loadtxt(path, delimiter=",")
    return rows[:, 0], rows[:, [*range(1, 14), 15]]


class Case:
    """A run from the steady state. Each tool returns the states at the influent's own times."""

    def __init__(self, t: np.ndarray, rows: np.ndarray) -> None:
        self.t, self.rows, self.model = t, rows, wastewater.build()
        self.point, self.pattern = self.model.steady_state(), sparsity()
        self.x0 = np.array([self.point[name] for name in STATES]) * PER_SI
        columns = {f"influent.c[{s}]": rows[:, k] / PER_SI[k] for k, s in enumerate(SPECIES)} | {
            "influent.F": rows[:, 13] / DAY
        }
        self.inputs = {name: Table(t * DAY, column) for name, column in columns.items()}

    def ours(self, rtol: float) -> np.ndarray:
        run = self.model.simulate(self.t * DAY, start=self.point, inputs=self.inputs, rtol=rtol)
        return np.array([run[name] for name in STATES]).T * PER_SI

    def theirs(self, rtol: float) -> np.ndarray:
        t, rows = self.t, self.rows
        slopes = np.diff(rows, axis=0) / np.diff(t)[:, None]

        def f(now: float, x: np.ndarray) -> np.ndarray:
            k = min(t.searchsorted(now, side="right"), len(slopes)) - 1
            return rates(x, rows[k] + slopes[k] * (now - t[k]))

        options = {"rtol": rtol, "atol": 0.01 * rtol * self.x0, "jac_sparsity": self.pattern}
        return solve_ivp(f, (t[0], t[-1]), self.x0, "BDF", t, **options).y.T

    def means(self, x: np.ndarray) -> str:
        """The effluent's flow-weighted means over the second half of the run, in g/m³."""
        late = self.t >= self.t[-1].round() / 2
        mean = np.average(x[late], axis=0, weights=self.rows[late, 13] - QW)
        names = {"SNH": "settler.c[1,SNH]", "SNO": "settler.c[1,SNO]", "solids": "settler.X[1]"}
        return ", ".join(f"{label} {mean[STATES.index(n)]:.3f}" for label, n in names.items())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.wastewater", description=__doc__)
    parser.add_argument("influent", nargs="?", help="a file, whose effluent means are printed too")
    path = parser.parse_args().influent
    case = Case(*(read(path) if path else daily_pattern()))
    exact = case.ours(1e-10)  # that BDF converges to it is the check on both

    def measured(tool: Callable[[float], np.ndarray], rtol: float) -> tuple[float, float]:
        """The CPU time, and the worst error of any state as a share of its largest value."""
        start = clock()
        x = tool(rtol)
        return clock() - start, (abs(x - exact) / abs(exact).max(axis=0)).max()

    ours = [(*measured(case.ours, rtol), rtol) for rtol in OURS]
    rows = []
    for rtol in THEIRS:
        seconds, error = measured(case.theirs, rtol)
        rows.append(row := [f"{rtol:.0e}", f"{error:.0e}", duration(seconds)])
        if as_good := [run for run in ours if run[1] <= error]:
            own, own_error, own_rtol = min(as_good)
            row += [f"{own_rtol:.0e}", f"{own_error:.0e}", duration(own), ratio(seconds / own)]
        else:
            row.append("*none as exact*")
    print(table(["BDF's rtol", "Error", "Time", "Our rtol", "Error", "Time", "BDF / ours"], rows))
    if path:
        print(f"\nEffluent means in g/m³: {case.means(exact)}")


if __name__ == "__main__":
    main()
