"""OpenModelica, through its program `omc`: compiled C with a symbolic Jacobian.

A run's time is the one that it reports itself, without its start, initialization and output.
"""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import problem
from benchmarks.problem import Floats

SOLVERS = {
    "IDA with KLU": ["-s=ida", "-idaLS=klu", "-jacobian=coloredSymbolical"],
    "DASSL": ["-s=dassl", "-jacobian=coloredSymbolical"],
    "GBODE's Radau": ["-s=gbode", "-gbm=radauIIA3"],
}
SCRIPT = """loadFile("plant.mo");
setCFlags(getCFlags() + " -O2");
setCommandLineOptions("--generateDynamicJacobian=symbolic");
buildModel(Plant, stopTime={end}, numberOfIntervals={count}, outputFormat="csv");
getErrorString();
"""


class Executable:
    def __init__(self, text: str, names: list[str], times: Floats, folder: Path) -> None:
        self._names, self._times, self._folder = names, times, folder
        (folder / "plant.mo").write_text(text)
        (folder / "build.mos").write_text(SCRIPT.format(end=times[-1], count=len(times) - 1))
        said = subprocess.check_output(["omc", "build.mos"], cwd=folder, text=True)
        if not (folder / "Plant").exists():
            raise RuntimeError(f"OpenModelica built nothing:\n{said}")

    def run(self, solver: str, rtol: float) -> tuple[float, Floats]:
        """The seconds that it took, and the states at the output times."""
        options = [*SOLVERS[solver], f"-tolerance={rtol}", "-lv=LOG_STATS", "-noEventEmit"]
        said = subprocess.check_output(["./Plant", *options], cwd=self._folder, text=True)
        seconds = float(re.findall(r"([\d.e-]+)s \[.*%\] simulation", said)[0])
        table = pd.read_csv(self._folder / "Plant_res.csv")
        rows = np.abs(table["time"].to_numpy()[:, None] - self._times).argmin(axis=0)
        return seconds, table[self._names].to_numpy()[rows]


def cascade(stages: int) -> tuple[str, list[str]]:
    """The cascade's text, and its states in the problem's order."""
    p, (c_in, T_in, Tj_in) = problem, problem.INPUTS
    text = f"""
model Plant
  constant Integer N = {stages};
  parameter Real D = {p.FLOW / p.VOLUME} * N, Dj = {p.COOLANT_FLOW / p.JACKET_VOLUME} * N;
  parameter Real k0 = {p.K0}, E = {p.E_OVER_R}, rise = {-p.HEAT / p.CAPACITY};
  parameter Real a = {p.UA / p.CAPACITY / p.VOLUME};
  parameter Real aj = {p.UA / p.COOLANT_CAPACITY / p.JACKET_VOLUME};
  Real c[N](each start = 0, each fixed = true), r[N];
  Real T[N](each start = 300, each fixed = true), Tj[N](each start = 300, each fixed = true);
equation
  for i in 1:N loop
    r[i] = k0 * exp(-E / T[i]) * c[i];
    der(c[i]) = D * ((if i == 1 then {c_in} else c[i - 1]) - c[i]) - r[i];
    der(T[i]) = D * ((if i == 1 then {T_in} else T[i - 1]) - T[i])
      + rise * r[i] + a * (Tj[i] - T[i]);
    der(Tj[i]) = Dj * ((if i == N then {Tj_in} else Tj[i + 1]) - Tj[i]) - aj * (Tj[i] - T[i]);
  end for;
end Plant;
"""
    return text, [f"{name}[{i + 1}]" for i in range(stages) for name in ("c", "T", "Tj")]
