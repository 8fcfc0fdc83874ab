"""Expressions as functions of the states, with the loops that they need solved on the way."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.kernel import Kernel, Matrix
from flowsheet.numeric.loops import Loops
from flowsheet.numeric.matrices import dense, sized


class ImplicitFunction:
    """A kernel and its loops. A call leaves their roots in `args`, as the next one's guess."""

    def __init__(self, kernel: Kernel, loops: Loops | None) -> None:
        self.kernel, self.loops = kernel, loops
        self.used = kernel.used if loops is None else np.union1d(kernel.used, loops.residuals.used)

    def __call__(self, args: Floats) -> Floats:
        if self.loops:
            self.loops.solve(args)
        return self.kernel(args)

    def many(self, rows: Floats) -> Floats:
        """The value for each of a sequence of argument vectors."""
        if self.loops:
            guesses = rows[:, self.loops.search.free]
            for k, args in enumerate(rows):
                if k and (guesses[k] == guesses[k - 1]).all():
                    args[self.loops.search.free] = rows[k - 1, self.loops.search.free]
                self.loops.solve(args)
        return self.kernel.many(rows[:, self.kernel.used])

    def jacobian(self, args: Floats, wrt: Indices) -> Matrix:
        """The exact derivatives with respect to some of the arguments."""
        if not self.loops:
            return self.kernel.jacobian(args, wrt)
        self.loops.solve(args)
        with np.errstate(invalid="ignore"):
            through = self.kernel.jacobian(args, self.loops.search.free) @ self.loops.sensitivity(
                args, wrt
            )
        return sized(dense(self.kernel.jacobian(args, wrt)) + through)
