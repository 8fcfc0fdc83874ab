"""Imports point against the flow of data, and stay light."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx

import flowsheet
import units

ROOT = Path(__file__).parent.parent
ROOMS = [
    *("errors", "progress", "interrupts", "measures", "language", "compiler", "show", "numeric"),
    *("integrator", "simulation", "linear", "steady", "optimal", "fitting", "sweeps", "display"),
    *("model", "plant", "exchange", "command"),
]
# A point judges its stability, a model exports itself, and a report studies a whole plant.
# An error spells itself for the console.
AGAINST_THE_FLOW = {
    ("flowsheet.errors", "flowsheet.show.spelling"),
    ("flowsheet.numeric.point", "flowsheet.linear.stability"),
    ("flowsheet.model", "flowsheet.exchange.nonlinear"),
    ("flowsheet.model", "flowsheet.exchange.fmu.export"),
    ("flowsheet.display.report.batch", "flowsheet.model"),
    *(
        (f"flowsheet.display.report.{file}", f"flowsheet.{whole}")
        for file in ("page", "sections")
        for whole in ("model", "plant")
    ),
}


def run_time_nodes(tree):
    for_types = [
        n for n in tree.body if isinstance(n, ast.If) and "TYPE_CHECKING" in ast.dump(n.test)
    ]
    return (inner for node in tree.body if node not in for_types for inner in ast.walk(node))


def imports(path):
    """What a file imports when it runs, at its top or within its functions."""
    for node in run_time_nodes(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module, [alias.name for alias in node.names]
        elif isinstance(node, ast.Import):
            yield from ((alias.name, []) for alias in node.names)


def import_graph():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("flowsheet", "units")
        for path in (ROOT / package).rglob("*.py")
    }
    graph = nx.DiGraph()
    for importer, path in files.items():
        for module, names in imports(path):
            inner = [f"{module}.{name}" for name in names]
            reached = {name if name in files else module for name in inner} or {module}
            graph.add_edges_from((importer, other) for other in reached if other in files)
    return graph


def test_no_files_import_each_other():
    graph = import_graph()
    assert graph.has_edge("flowsheet.model", "flowsheet.sweeps.sweep")  # which is a lazy import
    assert list(nx.simple_cycles(graph)) == []


def test_each_room_imports_only_earlier_ones():
    def room(module):
        return ROOMS.index(module.split(".")[1])

    edges = [e for e in import_graph().edges if e[0].startswith("flowsheet.") and "__" not in e[0]]
    assert [edge for edge in edges if not edge[1].startswith("flowsheet.")] == []
    assert {(one, other) for one, other in edges if room(other) > room(one)} == AGAINST_THE_FLOW


def test_no_room_has_a_quarter_of_the_engine():
    lines = Counter()
    for path in (ROOT / "flowsheet").rglob("*"):
        if path.suffix in (".py", ".c", ".h"):
            room = path.relative_to(ROOT / "flowsheet").parts[0]
            lines[room] += len(path.read_text(encoding="utf-8").splitlines())
    assert [room for room, count in lines.items() if 4 * count >= lines.total()] == []


def test_the_graph_passes_know_no_casadi():
    for name in "graphs", "pantelides":
        used = {module for module, _ in imports(ROOT / f"flowsheet/compiler/{name}.py")}
        assert not used & {"casadi", "flowsheet.compiler.symbolic"}


def test_units_use_only_public_names():
    for path in ROOT.glob("units/**/*.py"):
        for module, names in imports(path):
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
heavy |= {"chemicals", "thermo"}
print(sorted(heavy & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout, done.stderr) == ("[]\n", "")
