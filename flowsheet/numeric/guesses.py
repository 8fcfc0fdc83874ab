"""The start of the states that were given none, from guesses that are expressions."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.newton import newton
from flowsheet.numeric.system import System


def guess_gaps(system: System) -> tuple[Indices, ImplicitFunction]:
    """The places of the guessed states and the dead times, and how far each is from its guess."""

    def build() -> tuple[Indices, ImplicitFunction]:
        places = system.guessed
        rows = np.flatnonzero(np.isin(places, system.states))
        guesses = system.inline(pick(system.flat.expressions.guesses, rows))
        gaps = stack([guesses - pick(system.ode.arguments, places[rows]), system.lag_gaps])
        return np.concatenate([places[rows], system.delayed]), system.function(gaps)

    return system.cached("start", "guesses", build)


def apply_guesses(system: System, args: Floats, unset: Indices) -> None:
    """Give the unset states their guesses, which may refer to one another."""
    if not len(unset) or not system.flat.guessed:
        return
    places, gaps = guess_gaps(system)
    rows = np.flatnonzero(np.isin(places, np.concatenate([unset, system.delayed])))

    def solve() -> Floats:
        trial, solved = args.copy(), np.zeros(0, dtype=np.intp)
        with suppress(SolveError):
            # A guess that has no value yet, such as 0/0, may have one once the others are set.
            while len(defined := rows[np.isfinite(gaps(trial)[rows])]) > len(solved):
                search, solved = system.search(places[defined], args), defined
                before = trial.copy()
                if not newton(RowSubset(gaps, defined), trial, search.unbounded()):
                    trial = before  # around a recycle, passing values on gets further
                    for _ in range(500):
                        trial[search.free] += np.nan_to_num(
                            gaps(trial)[defined], posinf=0, neginf=0
                        )
                trial[search.free] = np.clip(trial[search.free], search.low, search.high)
        return trial

    args[:] = system.cached("guesses", (args.tobytes(), rows.tobytes()), solve)
