"""OpenModelica, through its program `omc`: compiled C with a symbolic Jacobian.

A run's time is the one that it reports itself, without its start, initialization and output.
"""

import re
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import plants, problem
from benchmarks.timing import Timed
from benchmarks.tools import Solvers

if not shutil.which("omc"):
    raise ModuleNotFoundError("OpenModelica's `omc` is not on the PATH.", name="omc")

SOLVERS = {
    "IDA with KLU": "-s=ida -idaLS=klu -jacobian=coloredSymbolical",
    "DASSL": "-s=dassl -jacobian=coloredSymbolical",
    "CVODE": "-s=cvode",
    "GBODE's Radau": "-s=gbode -gbm=radauIIA3",
    "GBODE's Dormand–Prince": "-s=gbode -gbm=dopri45",
}
# Its timer "simulation" has only what the others leave over.
TIMERS = re.compile(r"([\d.e-]+)s \[.*%\] (?:steps|solver|event-handling|simulation)")
SCRIPT = """loadFile("plant.mo");
setCFlags(getCFlags() + " -O2");
setCommandLineOptions("--generateDynamicJacobian=symbolic");
buildModel(Plant, stopTime={end}, numberOfIntervals={count}, outputFormat="csv");
getErrorString();
"""


def thermostat(p: plants.Thermostat) -> Solvers:
    text = f"""
  parameter Real F = 0.01, V = 1, feed = 290, capacity = 4e6, Q = 2.4e6, tau = 2;
  Real T(start = {p.start[0]}, fixed = true), measured(start = {p.start[1]}, fixed = true);
  Boolean on(start = false, fixed = true);
equation
  der(T) = F / V * (feed - T) + (if on then Q else 0) / (capacity * V);
  tau * der(measured) = T - measured;
  when measured < {p.on_below} then on = true;
  elsewhen measured > {p.off_above} then on = false;
  end when;"""
    return _compiled(text, ["T", "measured"], p)


def valves(p: plants.Valves) -> Solvers:
    text = f"""
  parameter Real first = {p.first}, second = {p.second}, weight = {p.weight};
  Real h(start = {p.start[0]}, fixed = true), F(nominal = {p.mean});
  Real between(start = {p.guess}, nominal = {p.guess});
equation
  der(h) = {p.mean} + {p.swing} * sin({2 * np.pi / p.period} * time) - F;
  F = first * sqrt(weight * h - between);
  F = second * sqrt(between);"""
    return _compiled(text, ["h"], p)


def dead_time(p: plants.DeadTime) -> Solvers:
    """`delay` joins the past output times by straight lines, so their spacing sets the error."""
    text = f"""
  parameter Real gain = {p.gain}, Ti = {p.Ti}, bias = {p.bias}, tau = {p.tau};
  Real T(start = {p.start[0]}, fixed = true), action;
  Real integral(start = 0, fixed = true, nominal = {p.scales[1]});
equation
  action = gain * ({p.setpoint} - delay(T, tau));
  der(T) = 0.01 * (290 - T) + (bias + action + integral) / 4e6;
  der(integral) = action / Ti;"""
    return _compiled(text, ["T", "integral"], p, lambda rtol: np.ceil(0.03 / rtol**0.5))


def cascade(plant: plants.Cascade) -> Solvers:
    p, (c_in, T_in, Tj_in) = problem, problem.INPUTS
    text = f"""
  constant Integer N = {plant.stages};
  parameter Real D = {p.FLOW / p.VOLUME} * N, Dj = {p.COOLANT_FLOW / p.JACKET_VOLUME} * N;
  parameter Real k0 = {p.K0}, E = {p.E_OVER_R}, rise = {-p.HEAT / p.CAPACITY};
  parameter Real a = {p.UA / p.CAPACITY / p.VOLUME};
  parameter Real aj = {p.UA / p.COOLANT_CAPACITY / p.JACKET_VOLUME};
  Real c[N](each start = 0, each fixed = true, each nominal = {p.SCALE}), r[N];
  Real T[N](each start = 300, each fixed = true), Tj[N](each start = 300, each fixed = true);
equation
  for i in 1:N loop
    r[i] = k0 * exp(-E / T[i]) * c[i];
    der(c[i]) = D * ((if i == 1 then {c_in} else c[i - 1]) - c[i]) - r[i];
    der(T[i]) = D * ((if i == 1 then {T_in} else T[i - 1]) - T[i])
      + rise * r[i] + a * (Tj[i] - T[i]);
    der(Tj[i]) = Dj * ((if i == N then {Tj_in} else Tj[i + 1]) - Tj[i]) - aj * (Tj[i] - T[i]);
  end for;"""
    states = [f"{name}[{i + 1}]" for i in range(plant.stages) for name in ("c", "T", "Tj")]
    return _compiled(text, states, plant)


def _compiled(
    text: str, states: list[str], p: plants.Plant, finer: Callable[[float], float] = lambda _: 1
) -> Solvers:
    """`finer` gives, for an rtol, the output intervals within each of the plant's own."""
    folder = TemporaryDirectory()  # which lasts as long as the solvers do

    def call(*command: str | Path) -> str:
        done = subprocess.run(command, cwd=folder.name, capture_output=True, encoding="utf-8")
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    def run(flags: str, rtol: float) -> Timed:
        options = [f"-tolerance={rtol}", f"-stepSize={p.times[1] / finer(rtol)}", "-alarm=20"]
        said = call(program, *flags.split(), *options, "-lv=LOG_STATS", "-noEventEmit")
        seconds = sum(map(float, TIMERS.findall(said)))
        with Path(folder.name, "Plant_res.csv").open(encoding="utf-8") as file:
            place = {name.strip('"'): k for k, name in enumerate(next(file).strip().split(","))}
            table = np.loadtxt(file, delimiter=",", usecols=[0, *(place[s] for s in states)])
        return seconds, table[table[:, 0].searchsorted(p.times - 1e-9), 1:]

    script = SCRIPT.format(end=p.times[-1], count=len(p.times) - 1)
    Path(folder.name, "plant.mo").write_text(f"model Plant{text}\nend Plant;\n", encoding="utf-8")
    Path(folder.name, "build.mos").write_text(script, encoding="utf-8")
    said = call("omc", "build.mos")
    if not (program := shutil.which("Plant", path=folder.name)):
        raise RuntimeError(f"OpenModelica built nothing:\n{said}")
    return {name: partial(run, flags) for name, flags in SOLVERS.items()}
