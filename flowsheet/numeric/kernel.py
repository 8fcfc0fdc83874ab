"""Expressions as fast functions of one vector, with their exact Jacobians."""

from __future__ import annotations

import threading
from typing import Any, Protocol, TypeAlias

import casadi
import numpy as np
from casadi import SX
from scipy.sparse import csc_array

from flowsheet.compiler.symbolic import Floats, Indices, held_by, pick

Matrix: TypeAlias = Any  # a NumPy array up to LARGEST_DENSE rows and columns, else a csc_array
LARGEST_DENSE = 80


class Differentiable(Protocol):
    """A vector function of the arguments of an ODE."""

    def __call__(self, args: Floats) -> Floats:
        """The value."""

    def jacobian(self, args: Floats, wrt: Indices) -> Matrix:
        """The derivatives with respect to some of the arguments."""


class BufferedFunction:
    """A CasADi function of one input, called without CasADi's costly argument conversion."""

    def __init__(self, function: casadi.Function) -> None:
        self.function = function
        self._size = function.nnz_out(0)
        self._local = threading.local()

    def __call__(self, argument: Floats) -> Floats:
        try:
            buffer, run = self._local.buffer
        except AttributeError:
            buffer, run = self._local.buffer = self.function.buffer()
        result = np.empty(self._size)
        buffer.set_arg(0, argument.data)
        buffer.set_res(0, result.data)
        run()
        return result


class Kernel:
    """Expressions as a function of the whole argument vector, of which it reads only `used`."""

    def __init__(self, expressions: SX, arguments: SX, where: dict[int, int]) -> None:
        self.expressions = casadi.densify(expressions)
        self.size: int = expressions.numel()
        self.used = np.array(held_by(expressions, where), dtype=np.intp)
        self._symbols = pick(arguments, self.used)
        self._value = BufferedFunction(
            casadi.Function("value", [self._symbols], [self.expressions])
        )
        self._jacobians: dict[bytes, tuple[BufferedFunction, Indices, Indices, Indices]] = {}
        self._mapped: dict[int, BufferedFunction] = {}

    def __call__(self, args: Floats) -> Floats:
        return self._value(args[self.used])

    def many(self, used_columns: Floats) -> Floats:
        """The value for each row of a matrix that has a column for each of `used`."""
        count = len(used_columns)
        if not (count and self.size and len(self.used)):
            return np.tile(self._value(np.zeros(len(self.used))), (count, 1))
        if (mapped := self._mapped.get(count)) is None:
            mapped = BufferedFunction(self._value.function.map(count))
            if count < 100:
                self._mapped[count] = mapped
        return mapped(np.ascontiguousarray(used_columns).ravel()).reshape(count, self.size)

    def jacobian(self, args: Floats, wrt: Indices) -> Matrix:
        """The derivatives with respect to some of the arguments."""
        key = wrt.tobytes()
        if key not in self._jacobians:
            self._jacobians[key] = self._differentiate(wrt)
        function, rows, columns, starts = self._jacobians[key]
        nonzeros, shape = function(args[self.used]), (self.size, len(wrt))
        if max(shape) > LARGEST_DENSE:
            return csc_array((nonzeros, rows.copy(), starts.copy()), shape=shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = nonzeros
        return matrix

    def _differentiate(self, wrt: Indices) -> tuple[BufferedFunction, Indices, Indices, Indices]:
        present = np.flatnonzero(np.isin(wrt, self.used))
        symbols = pick(self._symbols, np.searchsorted(self.used, wrt[present]))
        jacobian = casadi.jacobian(self.expressions, symbols) if len(present) else SX(self.size, 0)
        rows, columns = (np.array(k, dtype=np.intp) for k in jacobian.sparsity().get_triplet())
        columns = present[columns]
        function = BufferedFunction(casadi.Function("jacobian", [self._symbols], [jacobian]))
        return function, rows, columns, np.searchsorted(columns, np.arange(len(wrt) + 1))


class RowSubset:
    """Some rows of a function, less their targets."""

    def __init__(self, function: Differentiable, rows: Indices, target: Floats | float = 0) -> None:
        self._function, self._rows, self._target = function, rows, target

    def __call__(self, args: Floats) -> Floats:
        return self._function(args)[self._rows] - self._target

    def jacobian(self, args: Floats, wrt: Indices) -> Matrix:
        """The derivatives with respect to some of the arguments."""
        return self._function.jacobian(args, wrt)[self._rows]
