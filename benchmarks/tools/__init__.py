"""One tool to a file.

Each has a class `Cascade(stages)`, whose construction is the build, with a method for each work
that it does. A method returns its answer in the problem's order of states, or a function that
gives it where the reordering is no part of the work. Solvers are made at their first use.
"""

from typing import NamedTuple

WORKS = ("simulate", "steady_state", "linearize")


class Tool(NamedTuple):
    """`largest` is the last of the usual sizes that it finishes within the usual time limit."""

    module: str
    title: str
    works: tuple[str, ...] = WORKS
    largest: int = 3000


TOOLS = {
    "flowsheet": Tool("ours", "flowsheet", (*WORKS, "newton_step")),
    "casadi": Tool("casadi_loop", "CasADi by hand"),
    "scipy": Tool("scipy_banded", "SciPy, banded LSODA", ("simulate",)),
    "control": Tool("control_blocks", "python-control, `interconnect`", largest=30),
    "control-numpy": Tool("control_numpy", "python-control, one function", largest=300),
    "pathsim": Tool("pathsim_block", "PathSim", ("simulate",), largest=300),
    "do-mpc": Tool("dompc_simulator", "do-mpc", ("simulate",), largest=300),
    "gekko": Tool("gekko_local", "GEKKO", ("simulate", "steady_state"), largest=30),
}
