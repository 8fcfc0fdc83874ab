"""Generated code, run by SciPy and by Octave, against `simulate`."""

import ast
import importlib
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import examples
from flowsheet import TIME, Equation, Flowsheet, FlowsheetWarning, ModelError, Unit, When, der
from flowsheet.display.code.identifiers import harmless, identifiers
from units import CSTR, Feed, Liquid, Product, Reaction, Sampler

OCTAVE = shutil.which("octave-cli")
needs_octave = pytest.mark.skipif(OCTAVE is None, reason="There is no Octave on the PATH.")

REFUSED = {
    "cstr_mpc": "jump at the events `noise.draw`",
    "heater_fit": "the dead time in `line.delayed`",
    "fed_batch": "the sampling of `TC.latest`",
    "water_network": "jump at the events `switch.on` and `switch.off`",
    "wood_berry": "the dead time in `column.delayed`",
}
QUICK = ["cascade", "cstr_control", "flash", "mixing_tank", "quadruple_tank"]
OTHERS = sorted(
    {p.stem for p in Path(examples.__file__).parent.glob("[a-z]*.py")} - {*QUICK, *REFUSED}
)
STARTS = {  # their own starts are an empty tank, and one from which the bottoms reverse
    "fill_and_drain": lambda model: {"tank.h": 0.5},
    "reactor_column_recycle": lambda model: {
        x: 0.99 * value for x, value in model.steady_state().items() if x in model.states
    },
}
HOSTILE = [
    *("lambda", "end", "exp", "α", "alpha", "反应器", "é", "e", "H+", "H-", "H", "a b", "a_b", "1"),
    *("'); error('run", '"""; raise SystemExit #', "x\nerror('run')\rraise\u2028%{", "\\"),
    *("long" * 20 + "A" + "long" * 20, "long" * 20 + "B" + "long" * 20),
]


class Law(Unit):
    """dx/dt = law(x, k), for each of some laws."""

    def __init__(self, name, *laws):
        super().__init__(name)
        self.k = self.parameter("k", 0.7)
        self.laws = [(self.variable(f"x{n}", start=0.3), law) for n, law in enumerate(laws)]

    def equations(self):
        for n, (x, law) in enumerate(self.laws):
            yield Equation(f"law{n}", der(x), law(x, self.k))


def alone(*units):
    plant = Flowsheet("alone")
    for unit in units:
        plant.add(unit)
    return plant.compile()


def every_function():
    names = "exp log sqrt sign floor ceil erf erfinv sin cos tan asin acos atan sinh cosh tanh"
    functions = [getattr(casadi, name) for name in [*names.split(), "asinh", "atanh", "fabs"]]
    choose, both, either = casadi.if_else, casadi.logic_and, casadi.logic_or
    terms = [
        *(lambda x, k, f=f: f(k * x) for f in functions),
        lambda x, k: casadi.acosh(1 + x) + casadi.atan2(x, k) + casadi.fmod(-x - 5, k + 3),
        lambda x, k: casadi.fmin(casadi.fmin(x, k), 0.31) - casadi.fmax(x, 0.305),
        lambda x, k: x**k**2 + (x**k) ** x - 2**-x + x**-1.5 + x ** (2 / 3) + 1 / casadi.sqrt(x),
        lambda x, k: np.pi * x / 4 + np.sqrt(2 * 9.81) * k + np.e * x + casadi.sin(TIME / 10),
        lambda x, k: choose(both(x > 0.1, either(k < 0, casadi.ne(k, 1))), 2, choose(x < k, 3, 4)),
        lambda x, k: choose(casadi.logic_not(both(x > 0.1, k > 1)), k, 5) ** 2 + (x <= k),
    ]
    return alone(Law("f", *(lambda x, k, f=f: 1e-3 * f(x, k) for f in terms)))


def hostile_names():
    fluid, plant = Liquid("unwind", HOSTILE), Flowsheet(" ".join(HOSTILE))
    fed = {s: n for n, s in enumerate(HOSTILE, 1)}
    decay = Reaction("\"'\n", {"end": -1, "α": 1}, k=0.01)
    tanks = [CSTR(name, fluid, [decay], V=n, c0={}) for n, name in enumerate(("r", "d_r"), 1)]
    plant.connect(Feed("for", fluid, F=0.02, c=fed), *tanks, Product("out", fluid))
    return plant.compile(inputs=["for.c[H+]"], disturbances=["for.F"])


@cache
def case(name):
    """The code in both languages, and the states that `simulate` finds after 100 s."""
    model = (globals().get(name) or importlib.import_module(f"examples.{name}").build)()
    start, equations = STARTS[name](model) if name in STARTS else None, model.equations()
    final = model.simulate(100, start=start, rtol=1e-10).final
    texts = {language: equations.code(language, start=start) for language in ("python", "matlab")}
    return texts, approx([final[x] for x in model.states], rel=2e-5, abs=1e-8)


OWN = ["every_function", "hostile_names"]


@pytest.mark.parametrize(
    "name", [*QUICK, *OWN, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)]
)
def test_the_python_runs_as_it_stands(name):
    texts, expected = case(name)
    assert texts["python"].isascii()
    exec(texts["python"], script := {"__name__": "__main__"})
    assert list(script["run"].y[:, -1]) == expected


@needs_octave
@pytest.mark.parametrize("names", [QUICK + OWN, pytest.param(OTHERS, marks=pytest.mark.slow)])
def test_the_matlab_runs_as_its_help_says(names, tmp_path):
    script = ["warning('error', 'Octave:language-extension');"]
    for name in names:
        text = case(name)[0]["matlab"]
        assert text.isascii()
        (tmp_path / name).mkdir()
        (tmp_path / name / "rates.m").write_text(text, encoding="ascii")
        # The file is read with Octave's own syntax forbidden, which its solver needs back.
        script += [f"cd {name}; clear rates; {script[0]} nargin('rates');"]
        script += ["warning('off', 'Octave:language-extension');"]
        script += re.findall(r"^%     (.*)", text, re.MULTILINE)
        script += [r"fprintf('%.17g ', x(end, :)); fprintf('\n'); cd ..;"]
    (tmp_path / "trial.m").write_text("\n".join(script), encoding="ascii")
    command = [OCTAVE, "--norc", "--no-history", "--quiet", "trial.m"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    for name, line in zip(names, done.stdout.splitlines(), strict=True):
        assert [*map(float, line.split())] == case(name)[1], name


def test_inputs_come_before_disturbances_and_values_stand_at_the_top():
    fluid, plant = Liquid("w", ["A"]), Flowsheet("tank")
    tank = CSTR("r", fluid, [Reaction("decay", "A ->", k=1)], V=2)
    plant.connect(Feed("feed", fluid, F=1, c={"A": 1}), tank, Product("out", fluid))
    model = plant.compile(inputs=["feed.c[A]"], disturbances=["feed.F"])
    text = model.equations().code("python", values={"decay.k": "15 1/min"})
    assert "decay_k = 0.25  # 1/s" in text
    exec(text, module := {"__name__": "tank"})
    run = solve_ivp(module["rates"], (0, 2), [0], args=([8, 0.5],), rtol=1e-9, atol=1e-12)
    assert run.y[0, -1] == approx(4 * (1 - np.exp(-1)))


PIECES = st.sampled_from([*HOSTILE, *"d_.2 \0\ud800😀²", "d_", "_2"])


@given(st.lists(st.lists(PIECES, max_size=4).map("".join), unique=True))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_any_names_become_legal_and_distinct(names):
    found = identifiers([*names, "unwind.protect", "d.unwind.protect"]).values()
    both = [*found, *(f"d_{name}" for name in found)]
    assert len(set(both)) == 2 * (len(names) + 2)
    assert "unwind_protect" not in both
    assert all(re.fullmatch(r"(?=.*_)[A-Za-z]\w{,62}", name, re.ASCII) for name in both)
    for name in names:
        assert harmless(name).isprintable()
        assert ast.literal_eval(f'"""{harmless(name)}"""') == name


@pytest.mark.parametrize("name", REFUSED)
def test_a_plant_with_a_memory_is_refused(name):
    equations = importlib.import_module(f"examples.{name}").build().equations()
    with pytest.raises(ModelError, match=f"no function `rates.*{REFUSED[name]}"):
        equations.code("python")


class Knotted(Law):
    def __init__(self):
        super().__init__("knot", lambda x, k: -self.z)
        self.z = self.variable("z", guess=0.5)

    def equations(self):
        yield from super().equations()
        yield Equation("loop", self.z + casadi.exp(self.z), self.laws[0][0])


class Bouncing(Law):
    def equations(self):
        yield from super().equations()
        yield When("bounce", self.laws[0][0] < 0, {self.laws[0][0]: 1})


def test_other_refusals():
    with pytest.raises(ModelError, match=r"leaves `knot\.z` implicit"):
        alone(Knotted()).equations().code("matlab")
    with pytest.raises(ModelError, match=r"the events `ball\.bounce`"):
        alone(Bouncing("ball", lambda x, k: -k)).equations().code("matlab")
    with pytest.raises(ModelError, match="no states"):
        alone(Law("still")).equations().code("python")
    with pytest.raises(ModelError, match="'python' or 'matlab', not 'fortran'"):
        alone(Law("a", lambda x, k: -x)).equations().code("fortran")


def test_a_sampler_that_only_watches_is_left_out():
    law = Law("a", lambda x, k: -k * x)
    text = alone(law, Sampler("analyser", law.laws[0][0], dt=1)).equations().code("python")
    assert "d_a_x0 = -a_k*a_x0" in text
    assert "regime" not in text


def test_a_start_outside_the_usual_regime_is_told():
    equations = importlib.import_module("examples.fill_and_drain").build().equations()
    with pytest.warns(FlowsheetWarning, match=r"outside the usual regime.*`tank\.c\[salt\]`"):
        text = equations.code("matlab")
    assert "only in the usual regime" in text
    assert "The start is outside" in text
