"""Each kind of result, by the name and the fields under which it is stored.

These names and fields are the format: a class may move or change, but they stay.
"""

from __future__ import annotations

import builtins
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from scipy.sparse import csr_array

from flowsheet import errors
from flowsheet.compiler.pipeline import IllPosedError
from flowsheet.errors import FlowsheetError, SolveError
from flowsheet.exchange.storage import runs, standard
from flowsheet.fitting.data import Data, Recorded
from flowsheet.fitting.estimates import Estimates
from flowsheet.fitting.experiment import Experiment, Request
from flowsheet.fitting.result import Fit
from flowsheet.linear.labelled import Labelled, Labels
from flowsheet.linear.margins import Margins, Ultimate
from flowsheet.linear.model import LinearModel
from flowsheet.linear.modes import Mode, Modes
from flowsheet.linear.record import Linearization
from flowsheet.linear.transfer import TransferFunction, TransferMatrix
from flowsheet.linear.tuning import FOPDT
from flowsheet.measures import Restatement, Scale
from flowsheet.numeric.balances import BalanceTerms
from flowsheet.numeric.check import Check
from flowsheet.numeric.point import Point
from flowsheet.optimal.plan import Plan
from flowsheet.optimal.prediction import Prediction
from flowsheet.simulation import signals
from flowsheet.simulation.audit import Audit, BalanceAudit
from flowsheet.simulation.performance import Performance
from flowsheet.simulation.record import Event
from flowsheet.steady.branch import Branch
from flowsheet.steady.bubble_point import BubblePoint

Fields = Mapping[str, Any]

ERRORS: dict[str, type[Exception]] = {
    kind.__name__: kind
    for kind in (*vars(builtins).values(), *vars(errors).values(), IllPosedError)
    if isinstance(kind, type) and issubclass(kind, Exception)
}
LINEARIZATION = "A B C D states inputs disturbances outputs measures point delays notes"
REQUEST = "experiments free start values sigma hold steady"
ESTIMATES = (
    "values errors correlation degrees_of_freedom tied sizes scales rank sigmas residuals rtol "
    "converged"
)
LABELS = "title outputs inputs measures time axis along notes"


class Kind(NamedTuple):
    """A class is known by its name, since some are too heavy to import for a comparison."""

    class_name: str
    fields: Callable[[Any], Fields]
    build: Callable[[Fields], Any]


def describe(item: Any) -> tuple[str, Fields] | None:
    """The kind and the fields of a result; None for anything else."""
    if isinstance(item, Exception):
        return "error", _error_fields(item)
    own, package = type(item), type(item).__module__.partition(".")[0]
    if package in ("flowsheet", "builtins", "scipy", "pint") and own.__name__ in KIND_OF_CLASS:
        kind = KIND_OF_CLASS[own.__name__]
        return kind, KINDS[kind].fields(item)
    return standard.describe(item)


def build(kind: str, fields: Fields) -> Any:
    """A result from its kind and its fields."""
    return (standard.BUILDERS.get(kind) or KINDS[kind].build)(fields)


def _read(item: Any, names: str) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names.split()}


def _record(kind: type, names: str) -> Kind:
    """A result that is just its attributes."""
    return Kind(kind.__name__, lambda item: _read(item, names), lambda fields: kind(**fields))


def _point_fields(point: Point) -> Fields:
    return {
        "plant": point._system,
        "t": point._time,
        "values": point._values,
        "steady": point._steady,
        "measures": list(point._restatement.targets),
        "solved_for": list(point._solved_for),
        "notes": list(point.notes),
        "active_limits": list(point.active_limits),
    }


def _build_point(fields: Fields) -> Point:
    plant, t = fields["plant"], fields["t"]
    return Point(
        plant.system,
        plant.values(t, fields["values"]),
        t,
        fields["steady"],
        Restatement(tuple(fields["measures"])),
        *(tuple(fields[key]) for key in ("solved_for", "notes", "active_limits")),
    )


def _branch_fields(branch: Branch) -> Fields:
    marks = {"stable": branch._stable, "kinds": branch._kinds}
    return _read(branch, "parameter points notes") | marks


def _build_branch(fields: Fields) -> Branch:
    return Branch(*(fields[key] for key in ("parameter", "points", "stable", "kinds", "notes")))


def _bubble_fields(point: BubblePoint) -> Fields:
    state = {"T": point._T, "p": point._p, "measures": list(point._restatement.targets)}
    return _read(point, "name x y gamma notes") | state


def _build_bubble(fields: Fields) -> BubblePoint:
    values = [fields[key] for key in ("name", "T", "p", "x", "y", "gamma", "notes")]
    values.append(Restatement(tuple(fields["measures"])))
    return BubblePoint(*values)


def _plan_fields(plan: Plan) -> Fields:
    course = {"t": plan._times, "moves": plan._moves, "title": plan._title, "limits": plan._limits}
    return _read(plan, "objective run active_limits notes") | course | {"measure": plan._measure}


def _build_plan(fields: Fields) -> Plan:
    keys = "objective", "run", "t", "moves", "title", "limits", "active_limits", "notes"
    return replace(Plan(*(fields[key] for key in keys)), _measure=fields.get("measure", ""))


def _build_prediction(fields: Fields) -> Prediction:
    return Prediction(**vars(runs.build_run(fields)))


def _linear_fields(linear: LinearModel) -> Fields:
    return {
        "plant": getattr(linear.resolve, "__self__", None),  # it gives symbols their names
        "derivatives": _read(linear._record, LINEARIZATION),
        "measures": list(linear._restatement.targets),
        **_read(linear, "sparse pade"),
    }


def _build_linear(fields: Fields) -> LinearModel:
    return LinearModel(
        Linearization(**fields["derivatives"]),
        sparse=fields["sparse"],
        pade=fields["pade"],
        resolve=fields["plant"] and fields["plant"].system.label,
        _restatement=Restatement(tuple(fields["measures"])),
    )


def _build_matrix(fields: Fields) -> csr_array:
    matrix = csr_array((fields["data"], fields["indices"], fields["indptr"]), fields["shape"])
    matrix.check_format(full_check=True)  # SciPy would follow a wrong index out of the array
    return matrix


def _labelled_fields(array: Labelled) -> Fields:
    return {"values": array.by_channel(), "labels": array.labels and _read(array.labels, LABELS)}


def _build_labelled(fields: Fields) -> Any:
    values, labels = fields["values"], fields["labels"]
    return Labelled.of(values, Labels(**labels)) if labels else values


def _build_modes(fields: Fields) -> Modes:
    modes = Modes(fields["modes"])
    modes.time = fields["time"]
    return modes


def _build_equations(fields: Fields) -> Any:
    return fields["plant"].model.equations()


def _build_diagram(fields: Fields) -> Any:
    from flowsheet.display.diagram import Diagram

    return Diagram(fields["svg"])


def _table_fields(table: signals.Table) -> Fields:
    values = table._values.to_numpy() if hasattr(table._values, "to_numpy") else table._values
    return {"times": table._times, "values": values, "hold": table._hold}


def _data_fields(data: Data) -> Fields:
    return {
        "t": data._times if data._timed else None,
        "columns": data._columns,
        "stated": data._stated,
        "aliases": data._aliases,
        "measures": list(data._restatement.targets),
        **_read(data, "notes name"),
    }


def _build_data(fields: Fields) -> Data:
    about = {"measures": fields["stated"], "notes": fields["notes"], "name": fields["name"]}
    data = Data(fields["t"], fields["columns"], **about)
    data._aliases = fields["aliases"]
    data._restatement = Restatement(tuple(fields["measures"]))
    return data


def _fit_fields(fit: Fit) -> Fields:
    return {
        "plant": fit._system,
        "request": _read(fit._request, REQUEST),
        "estimates": _read(fit._estimates, ESTIMATES),
        "runs": fit._runs,
        "notes": list(fit.notes),
        "measures": list(fit._restatement.targets),
    }


def _build_fit(fields: Fields) -> Fit:
    return Fit(
        fields["plant"].system,
        Request(**fields["request"]),
        Estimates(**fields["estimates"]),
        fields["runs"],
        tuple(fields["notes"]),
        Restatement(tuple(fields["measures"])),
    )


def _build_quantity(fields: Fields) -> Any:
    import pint
    from pint.util import UnitsContainer

    registry: Any = pint.get_application_registry()  # type: ignore[no-untyped-call]
    for name in fields["units"]:
        registry.get_name(name)  # which defines a unit with a prefix
    return registry.Quantity(fields["magnitude"], UnitsContainer(fields["units"]))


def _error_fields(error: Exception) -> Fields:
    """An error of the user's own class keeps that class's name and its words."""
    kind, arguments = type(error).__name__, list(error.args)
    if ERRORS.get(kind) is not type(error):
        kind, arguments = "FlowsheetError", [f"{kind}: {error}"]
    elif isinstance(error, OSError) or not all(isinstance(x, str | int | float) for x in arguments):
        arguments = [str(error)]
    return {
        "class": kind,
        "arguments": arguments,
        "notes": list(getattr(error, "__notes__", ())),
        "partial": error.partial if isinstance(error, SolveError) else None,
    }


def _build_error(fields: Fields) -> Exception:
    try:
        error = ERRORS[fields["class"]](*fields["arguments"])
    except TypeError:  # a few of Python's own take more than words
        error = FlowsheetError(f"{fields['class']}: {' '.join(map(str, fields['arguments']))}")
    for note in fields["notes"]:
        error.add_note(note)
    if isinstance(error, SolveError):
        error.partial = fields["partial"]
    return error


def _plant_of(item: Any) -> Fields:
    return {"plant": item._system}


KINDS = {
    "model": Kind("Model", _plant_of, lambda fields: fields["plant"].model),
    "equations": Kind("Equations", _plant_of, _build_equations),
    "jacobians": Kind("Jacobians", _plant_of, lambda fields: fields["plant"].model.jacobians()),
    "diagram": Kind("Diagram", lambda diagram: {"svg": "".join(diagram)}, _build_diagram),
    "check": _record(
        Check, "name variables equations free_inputs index states loops removed problems cautions"
    ),
    "point": Kind("Point", _point_fields, _build_point),
    "balance": _record(BalanceTerms, "name holdup inflow outflow generation accumulation"),
    "branch": Kind("Branch", _branch_fields, _build_branch),
    "bubble point": Kind("BubblePoint", _bubble_fields, _build_bubble),
    "run": Kind("Trajectory", runs.run_fields, runs.build_run),
    "prediction": Kind("Prediction", runs.run_fields, _build_prediction),
    "plan": Kind("Plan", _plan_fields, _build_plan),
    "stepper": Kind("Stepper", runs.stepper_fields, runs.build_stepper),
    "event": _record(Event, "t name text"),
    "audit": Kind("Audit", lambda audit: {"balances": dict(audit)}, lambda f: Audit(f["balances"])),
    "audited balance": _record(
        BalanceAudit, "name change inflow outflow generation jumps error relative_error"
    ),
    "performance": _record(Performance, "overshoot settling_time offset iae ise peak upset"),
    "linear model": Kind("LinearModel", _linear_fields, _build_linear),
    "scale": _record(Scale, "factor offset label"),
    "labelled array": Kind("Labelled", _labelled_fields, _build_labelled),
    "modes": Kind("Modes", lambda modes: {"modes": [*modes], "time": modes.time}, _build_modes),
    "mode": _record(Mode, "pole states"),
    "margins": _record(Margins, "gain phase gain_crossover phase_crossover delay stable time"),
    "ultimate point": _record(Ultimate, "gain period"),
    "fopdt": _record(FOPDT, "gain time_constant dead_time"),
    "transfer function": _record(TransferFunction, "gain zeros poles dead_time pade"),
    "transfer matrix": Kind(
        "TransferMatrix", lambda m: {"channels": dict(m)}, lambda f: TransferMatrix(f["channels"])
    ),
    "step": _record(signals.Step, "at by to"),
    "ramp": _record(signals.Ramp, "at slope end"),
    "pulse": _record(signals.Pulse, "at width by"),
    "sine": _record(signals.Sine, "amplitude period"),
    "sum of signals": _record(signals._Sum, "one other"),
    "table": Kind("Table", _table_fields, lambda fields: signals.Table(**fields)),
    "data": Kind("Data", _data_fields, _build_data),
    "experiment": _record(Experiment, "data start values"),
    "fit": Kind("Fit", _fit_fields, _build_fit),
    "by name": Kind("ByName", lambda values: {"items": dict(values)}, lambda f: f["items"]),
    "recorded signal": Kind(
        "Recorded",
        lambda signal: {**_table_fields(signal), "measure": signal._measure},
        lambda fields: Recorded(**fields),
    ),
    "error": Kind("Exception", _error_fields, _build_error),
    "sparse matrix": Kind(
        "csr_array", lambda matrix: _read(matrix, "data indices indptr shape"), _build_matrix
    ),
    "quantity": Kind(
        "Quantity", lambda q: {"magnitude": q.m, "units": dict(q.unit_items())}, _build_quantity
    ),
    "complex": _record(complex, "real imag"),
    "range": Kind(
        "range",
        lambda numbers: _read(numbers, "start stop step"),
        lambda fields: range(fields["start"], fields["stop"], fields["step"]),
    ),
    "bytes": Kind("bytes", lambda data: {"hex": data.hex()}, lambda f: bytes.fromhex(f["hex"])),
    "bytearray": Kind(
        "bytearray", lambda data: {"hex": data.hex()}, lambda f: bytearray.fromhex(f["hex"])
    ),
    "slice": Kind(
        "slice",
        lambda part: _read(part, "start stop step"),
        lambda fields: slice(fields["start"], fields["stop"], fields["step"]),
    ),
}
KIND_OF_CLASS = {kind.class_name: name for name, kind in KINDS.items()}
