"""Imports point against the flow of data, and stay light."""

import ast
import subprocess
import sys
from pathlib import Path

import flowsheet
import units

ROOT = Path(__file__).parent.parent
LAYERS = [
    "errors",
    "progress",
    "measures",
    "language",
    "compiler",
    "analysis",
    "model",
    "plant",
    "display",
]


def run_time_nodes(tree):
    for_types = [
        n for n in tree.body if isinstance(n, ast.If) and "TYPE_CHECKING" in ast.dump(n.test)
    ]
    return (inner for node in tree.body if node not in for_types for inner in ast.walk(node))


def imports(path, *, at_load):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in tree.body if at_load else run_time_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module, [alias.name for alias in node.names]
        elif isinstance(node, ast.Import):
            yield from ((alias.name, []) for alias in node.names)


def layer(parts):
    return (
        LAYERS.index(parts[1])
        if parts[0] == "flowsheet" and parts[1:] and parts[1] in LAYERS
        else None
    )


def test_each_layer_imports_only_earlier_ones():
    """The one exception: a result loads `display` inside the method that shows it."""
    for path in ROOT.glob("flowsheet/**/*.py"):
        own = layer(path.relative_to(ROOT).with_suffix("").parts)
        for at_load in True, False:
            for module, _ in imports(path, at_load=at_load):
                other = layer(module.split("."))
                assert module.split(".")[0] != "units", path
                if own is not None and other is not None and other > own:
                    is_showing = LAYERS[other] == "display" and own >= LAYERS.index("analysis")
                    assert is_showing, (path, module)
                    assert not at_load, (path, module)


def test_the_graph_passes_know_no_casadi():
    for name in "graphs", "pantelides":
        used = {
            module for module, _ in imports(ROOT / f"flowsheet/compiler/{name}.py", at_load=False)
        }
        assert not used & {"casadi", "flowsheet.compiler.symbolic"}


def test_units_use_only_public_names():
    for path in ROOT.glob("units/**/*.py"):
        for module, names in imports(path, at_load=False):
            if module.split(".")[0] == "flowsheet":
                assert module == "flowsheet", path
                assert set(names) <= set(flowsheet.__all__), path


def test_what_is_exported_is_documented():
    for package in flowsheet, units:
        for name in set(package.__all__) - {"TIME", "Value", "Relation"}:
            assert getattr(package, name).__doc__, name


def test_importing_is_light_and_silent():
    script = """
import sys, flowsheet, units
from examples import cascade
model = cascade.build()
model.simulate(1, start=model.steady_state())
heavy = {"sympy", "matplotlib", "pandas", "pint", "control", "joblib", "tqdm"}
print(sorted(heavy & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, done.stderr) == ("[]\n", "")
