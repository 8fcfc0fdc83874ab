"""Hand a linear model over to other tools, with its names as far as they allow."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError

if TYPE_CHECKING:
    import pandas

    from flowsheet.linear.matrices import NamedMatrices
    from flowsheet.linear.statespace import StateSpace


def control_names(names: Iterable[str]) -> list[str]:
    """The names as python-control takes them, with `_` for each dot. A clash is refused."""
    originals: dict[str, str] = {}
    for name in names:
        plain = name.replace(".", "_")
        if plain in originals:
            raise ModelError(
                f"`{originals[plain]}` and `{name}` would both be `{plain}` in python-control, "
                "which allows no dot in a name. Rename one of them."
            )
        originals[plain] = name
    return list(originals)


def to_control(linear: NamedMatrices, matrices: StateSpace) -> Any:
    """A `control.StateSpace`."""
    import control

    inputs = linear.inputs + linear.disturbances
    # python-control joins signals by name, so an input must not pass for another output.
    control_names(dict.fromkeys(inputs + linear.outputs))
    if not inputs:
        raise ModelError("python-control needs an input. Name one in `compile(inputs=[…])`.")
    return control.ss(
        *matrices,
        dt=0,
        states=control_names(linear.states),
        inputs=control_names(inputs),
        outputs=control_names(linear.outputs),
        remove_useless_states=False,
    )


def to_mat(linear: NamedMatrices, path: str | os.PathLike[str]) -> None:
    """A MATLAB file of the six matrices, with the names as cell arrays."""
    from scipy.io import savemat

    contents = {name: getattr(linear, name) for name in ("A", "B", "Bd", "C", "D", "Dd")}
    for kind in ("states", "inputs", "disturbances", "outputs"):
        contents[kind] = np.array(getattr(linear, kind), object)
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"`to_mat` takes the name of a file, not a `{type(path).__name__}`.")
    path = os.path.expanduser(path)
    if not os.path.splitext(path)[1][1:].isalpha():  # as MATLAB does, and for "gain_0.5" too
        path += ".mat"
    try:
        savemat(path, contents | {"time": linear.time}, appendmat=False, oned_as="column")
    except OSError as error:
        raise ModelError(f"`{path}` cannot be written: {error.strerror or error}.") from error


def to_pandas(linear: NamedMatrices, matrices: StateSpace) -> pandas.DataFrame:
    """The table [A B Bd; C D Dd], whose rows for states read `der(name)`."""
    import pandas

    A, B, C, D = matrices
    rows = [*(f"der({name})" for name in linear.states), *linear.outputs]
    columns = [*linear.states, *linear.inputs, *linear.disturbances]
    return pandas.DataFrame(np.block([[A, B], [C, D]]), rows, columns)
