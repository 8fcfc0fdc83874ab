"""What each command does. Each returns the exit status, and its docstring is its help."""

from __future__ import annotations

import ast
import inspect
import io
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from flowsheet.command.figures import show_or_save
from flowsheet.command.scripts import executed, locate, parse, reached_names, shipped
from flowsheet.errors import ModelError, unknown_name
from flowsheet.measures import restated
from flowsheet.model import Model
from flowsheet.plant import Flowsheet

_RUNS_BY_ITSELF = """

if __name__ == "__main__":
    import matplotlib.pyplot

    main()
    matplotlib.pyplot.show()
"""


def examples() -> int:
    """List the examples."""
    paths = shipped()
    for name, path in paths.items():
        summary = (ast.get_docstring(parse(path)) or "").partition("\n")[0]
        print(f"{name:{max(map(len, paths))}}  {summary}")
    return 0


def run(target: str) -> int:
    """Run an example or a file, and show or save its plots."""
    path = locate(target)
    used = reached_names(path)
    try:
        with executed(path, "__main__") as names:
            # A script that starts its own work must not have it done twice.
            if callable(names.get("main")) and used.isdisjoint({"main", "__main__"}):
                names["main"]()
            elif callable(names.get("build")) and used.isdisjoint({"main", "build", "__main__"}):
                _study(_built(names), _measures(names))
    except SystemExit as leaving:
        if leaving.code:
            raise
    show_or_save(path.stem)
    return 0


def check(target: str) -> int:
    """Check a plant's structure. The exit status is 1 if it is ill posed."""
    checks = [plant.check() for plant in _load(locate(target))[0]]
    print(*checks, sep="\n\n")
    return 0 if all(found.ok for found in checks) else 1


def copy(name: str, file: Path | None) -> int:
    """Copy an example, as the start of a plant of your own."""
    paths = shipped()
    if name not in paths:
        raise unknown_name(name, paths, "example")
    file = file or Path()
    file = file / paths[name].name if file.is_dir() else file
    if file.stem in ("flowsheet", "units"):
        raise ModelError(f"`{file}` would hide the package `{file.stem}`. Choose another name.")
    text = paths[name].read_text(encoding="utf-8")
    _write(file, text + _RUNS_BY_ITSELF * ("__main__" not in reached_names(paths[name])), "x")
    for data in paths[name].parent.glob(f"{name}.csv"):  # which it looks for beside itself
        if (beside := file.with_name(data.name)).exists():
            print(f"{beside} exists, and is left as it is. The copy reads it.")
        else:
            _write(beside, data.read_text(encoding="utf-8"), "x")
            print(f"Wrote {beside}, which the copy reads.")
    print(f"Wrote {file}. Edit it, and then: flowsheet run {file}")
    return 0


def report(target: str, output: Path | None, measures: Sequence[str] | None) -> int:
    """Write a plant's report, as one HTML page that works offline."""
    from flowsheet.display.report import is_report, report_page

    path = locate(target)
    file = output or Path(f"{path.stem}.html")
    if file.suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"A report is HTML, so `{file}` will not do. Try `-o {path.stem}.html`.")
    (*_, plant), customary = _load(path)
    mode = "w" if output or is_report(file) else "x"
    _write(file, report_page(plant, measures or customary), mode)
    print(f"Wrote the report on {plant.name} to {file.absolute()}")
    if not (found := plant.check()).ok:
        print(f"\n{found}")
    return 0 if found.ok else 1


def export(
    target: str, output: Path | None, version: int, platforms: Sequence[str], steady: bool
) -> int:
    """Write a plant as a co-simulation FMU, for Simulink and other tools."""
    path = locate(target)
    (*_, plant), _ = _load(path)
    model = plant.compile() if isinstance(plant, Flowsheet) else plant
    start = model.steady_state() if steady else None
    file = model.to_fmu(
        output or f"{path.stem}.fmu", version=version, start=start, platforms=platforms
    )
    print(f"Wrote {model.name} to {file.absolute()}, in FMI {version}.0")
    return 0


def _load(path: Path) -> tuple[list[Model | Flowsheet], Sequence[str]]:
    """A file's plants and measures, with none of a script's own printing or windows."""
    import matplotlib

    matplotlib.use("agg")
    try:
        with redirect_stdout(io.StringIO()), executed(path, "__plant__") as names:
            plants = [_built(names)] if callable(names.get("build")) else _found(names, path)
            return plants, _measures(names)
    except ModelError as error:
        # A plant that its file fails to compile can still be checked and drawn.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code is inspect.unwrap(Flowsheet.compile).__code__:
                plant = frame.f_locals["self"]
                if plant.check().index is None:
                    return [plant], ()
        raise


def _built(names: dict[str, Any]) -> Model | Flowsheet:
    plant = names["build"]()
    if not isinstance(plant, Model | Flowsheet):
        what = "nothing" if plant is None else f"a {type(plant).__name__}"
        raise ModelError(f"`build()` returns {what}. End it with `return plant.compile()`.")
    return plant


def _found(names: dict[str, Any], path: Path) -> list[Model | Flowsheet]:
    models = [value for value in names.values() if isinstance(value, Model)]
    compiled = {model.name for model in models}
    plants = [v for v in names.values() if isinstance(v, Flowsheet) and v.name not in compiled]
    if not models and not plants:
        raise ModelError(
            f"`{path.name}` has no plant. Give it a `build()` that returns a Flowsheet or its "
            "compiled Model, or make one at the top level of the file."
        )
    return list(dict.fromkeys([*plants, *models]))


def _measures(names: dict[str, Any]) -> Sequence[str]:
    measures = names.get("MEASURES", ())
    return [measures] if isinstance(measures, str) else list(measures)


def _study(plant: Model | Flowsheet, measures: Sequence[str]) -> None:
    """What `run` does for a file with no `main()`."""
    from flowsheet.display.report import first_channels

    model = plant.compile() if isinstance(plant, Flowsheet) else plant
    print(model, model.equations(), sep="\n\n", end="\n\n")
    point = model.steady_state()
    linear = restated(model.linearize(point), *measures)
    print(restated(point, *measures), linear, sep="\n\n")
    if linear.outputs and linear.inputs + linear.disturbances:
        first_channels(linear).plot.step()


def _write(path: Path, text: str, mode: str) -> None:
    try:
        with path.open(mode, encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ModelError(f"`{path}` exists, and is left as it is. Name another file.") from None
    except OSError as error:
        raise ModelError(f"`{path}` cannot be written: {error.strerror}.") from None
