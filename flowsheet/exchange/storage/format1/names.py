"""All that a pickle of format 1 may name, at any depth. Other classes are refused, but errors."""

from __future__ import annotations

import builtins

RELEASED = {
    "flowsheet.analysis.balances": "BalanceTerms",
    "flowsheet.analysis.check": "Check",
    "flowsheet.analysis.linear.labelled": "Labelled Labels",
    "flowsheet.analysis.linear.margins": "Margins Ultimate",
    "flowsheet.analysis.linear.model": "LinearModel",
    "flowsheet.analysis.linear.modes": "Mode Modes",
    "flowsheet.analysis.linear.record": "Linearization",
    "flowsheet.analysis.linear.transfer": "TransferFunction TransferMatrix",
    "flowsheet.analysis.linear.tuning": "FOPDT",
    "flowsheet.analysis.numeric.limits": "Accuracy",
    "flowsheet.analysis.numeric.packing": "unpack",
    "flowsheet.analysis.numeric.system": "Interface System",
    "flowsheet.analysis.performance": "Performance",
    "flowsheet.analysis.point": "Point",
    "flowsheet.analysis.runs.history": "History",
    "flowsheet.analysis.runs.record": "Recipe Span",
    "flowsheet.analysis.runs.replay": "Audit BalanceAudit",
    "flowsheet.analysis.runs.schedule": "Schedule",
    "flowsheet.analysis.runs.signals": "Course Pulse Ramp Sine Step Table _Sum",
    "flowsheet.analysis.runs.stepper": "Stepper",
    "flowsheet.analysis.runs.stepwise": "Event Stepwise",
    "flowsheet.analysis.runs.trajectory": "Trajectory",
    "flowsheet.analysis.steady.branch": "Branch",
    "flowsheet.compiler.aliases": "DAE Unknown",
    "flowsheet.compiler.flat": "Columns Flat Label Trigger",
    "flowsheet.compiler.index": "Reduced Residuals",
    "flowsheet.compiler.ode": "ODE",
    "flowsheet.compiler.pipeline": "Compiled IllPosedError",
    "flowsheet.compiler.solve": "Loop Solution",
    "flowsheet.compiler.states": "Constraints",
    "flowsheet.display.diagram.drawing": "Diagram",
    "flowsheet.display.equations.jacobians": "Jacobians",
    "flowsheet.display.equations.printed": "Equations",
    "flowsheet.errors": "FlowsheetError FlowsheetWarning ModelError SolveError UnknownNameError",
    "flowsheet.language.quantity": "Quantity Role",
    "flowsheet.language.sketch": "Item Link Sketch",
    "flowsheet.measures.restatement": "Restatement Scale",
    "flowsheet.model": "Model",
    "units.molar": "Antoine",
    "units.reactions": "Arrhenius",
}

PYTHONS_ERRORS = [
    name
    for name, kind in vars(builtins).items()
    if isinstance(kind, type) and issubclass(kind, Exception)
]

# The migration reads these as data, and calls none of them.
READ = {
    "builtins": "bytearray bytes complex dict float frozenset getattr int list object range set "
    "slice str tuple " + " ".join(PYTHONS_ERRORS),
    "collections": "OrderedDict defaultdict",
    "pathlib": "PosixPath PurePosixPath PureWindowsPath WindowsPath",
    "copyreg": "_reconstructor",
    "_codecs": "encode",
    "numpy": "array dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "scipy.sparse._csr": "csr_array",
    "pint": "_unpickle_quantity",
    "pint.facets.plain.quantity": "PlainQuantity",
    "pint.util": "UnitsContainer udict",
    # Once Dask is imported, every exception pickles through these.
    "tblib": "Code Frame Traceback",
    "tblib.pickling_support": "unpickle_exception unpickle_exception_with_attrs unpickle_traceback",
}

# These are called: they only put together a date or a table, as `to_pandas` gives.
CALLED = {
    "datetime": "date datetime time timedelta timezone",
    "pandas": "DataFrame DatetimeIndex Index MultiIndex RangeIndex Series StringDtype "
    "TimedeltaIndex",
    "pandas.arrays": "DatetimeArray StringArray TimedeltaArray",
    "pandas._libs.arrays": "__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals": "_unpickle_block",
    "pandas._libs.tslibs.offsets": "Day Hour Milli Minute Second",
    "pandas._libs.tslibs.timedeltas": "_timedelta_unpickle",
    "pandas._libs.tslibs.timestamps": "_unpickle_timestamp",
    "pandas.core.arrays.datetimes": "DatetimeArray",
    "pandas.core.arrays.timedeltas": "TimedeltaArray",
    "pandas.core.frame": "DataFrame",
    "pandas.core.indexes.base": "Index _new_Index",
    "pandas.core.indexes.datetimes": "DatetimeIndex _new_DatetimeIndex",
    "pandas.core.indexes.multi": "MultiIndex",
    "pandas.core.indexes.range": "RangeIndex",
    "pandas.core.indexes.timedeltas": "TimedeltaIndex _new_TimedeltaIndex",
    "pandas.core.internals.managers": "BlockManager SingleBlockManager",
    "pandas.core.series": "Series",
}

ALLOWED = {
    (module, name)
    for group in (RELEASED, READ, CALLED)
    for module, names in group.items()
    for name in names.split()
}
