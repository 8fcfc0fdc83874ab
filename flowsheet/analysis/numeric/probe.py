"""Expressions as functions of the states, with the loops that they need solved on the way."""

from __future__ import annotations

import numpy as np

from flowsheet.analysis.numeric.kernel import Kernel, Matrix
from flowsheet.analysis.numeric.loops import Loops
from flowsheet.analysis.numeric.matrices import dense, sized
from flowsheet.compiler.symbolic import Floats, Indices


class Probe:
    """A kernel and its loops. A call leaves their roots in `v`, as the next call's first guess."""

    def __init__(self, kernel: Kernel, loops: Loops | None) -> None:
        self.kernel, self.loops = kernel, loops
        self.used = kernel.used if loops is None else np.union1d(kernel.used, loops.residuals.used)

    def __call__(self, v: Floats) -> Floats:
        if self.loops:
            self.loops.solve(v)
        return self.kernel(v)

    def many(self, rows: Floats) -> Floats:
        """The value for each of a sequence of argument vectors."""
        if self.loops:
            guesses = rows[:, self.loops.search.free]
            for k, v in enumerate(rows):
                if k and (guesses[k] == guesses[k - 1]).all():
                    v[self.loops.search.free] = rows[k - 1, self.loops.search.free]
                self.loops.solve(v)
        return self.kernel.many(rows[:, self.kernel.used])

    def jacobian(self, v: Floats, wrt: Indices) -> Matrix:
        """The exact derivatives with respect to some of the arguments."""
        if not self.loops:
            return self.kernel.jacobian(v, wrt)
        self.loops.solve(v)
        with np.errstate(invalid="ignore"):
            through = self.kernel.jacobian(v, self.loops.search.free) @ self.loops.sensitivity(
                v, wrt
            )
        return sized(dense(self.kernel.jacobian(v, wrt)) + through)
