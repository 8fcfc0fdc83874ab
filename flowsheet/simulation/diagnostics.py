"""Notice a run that will not end, and say what is at fault when one fails."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing
from flowsheet.language.quantity import amount
from flowsheet.numeric.limits import Tolerances, refuse_undefined
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import attempt
from flowsheet.numeric.selection import better_states
from flowsheet.simulation.segment import Segment

WINDOW = 500  # steps, or firings of one event, over which the pace is judged
HOPELESS = 2e6  # steps or firings that a run would still need


def refuse_chatter(name: str, times: Sequence[float], end: float) -> None:
    """Stop an event that fires ever faster, or so fast that the run could not be finished."""
    now = times[-1]
    piling_up = len(times) >= 4 and now - times[-4] <= 1e-8 * now
    recent = times[-WINDOW // 5 :]
    hopeless = len(times) >= WINDOW and (now - recent[0]) * HOPELESS / 20 < len(recent) * (
        end - now
    )
    if piling_up or hopeless:
        raise SolveError(
            f"At t = {now:.8g} s, the event `{name}` chatters: it has fired {len(times)} times, "
            f"the last {now - times[-2]:.3g} s apart. Give the switch a wider dead band, or end "
            "the run before this with `until`."
        )


class StallDetector:
    """Counts steps, and stops a run whose steps have become hopelessly short."""

    def __init__(self, start: float, end: float) -> None:
        self._end, self._mark, self._steps, self._gain = end, start, 0, 0.0
        self._slow = 0

    def note(self, segment: Segment, args: Floats, tolerances: Tolerances) -> None:
        """Take in one more step."""
        self._steps += 1
        if self._steps % WINDOW:
            return
        gain, earlier = args[0] - self._mark, self._gain
        self._mark, self._gain = args[0], gain
        slow = gain * HOPELESS < WINDOW * (self._end - args[0]) and gain <= 1.5 * earlier
        self._slow = self._slow + 1 if slow else 0
        if self._slow >= 4 and _discontinuous(segment, args, tolerances):
            raise SolveError(
                f"At t = {args[0]:.8g} s, the run chatters: its steps have shrunk to "
                f"{gain / WINDOW:.3g} s around a jump in {_culprits(segment, args, tolerances)}. "
                "A switch written with `if_else` or `sign` is sliding along its threshold: "
                "smooth it, or give it a dead band with `When`."
            )


def failure(segment: Segment, args: Floats, tolerances: Tolerances) -> SolveError:
    """Why the integrator could not go on from `args`."""
    system, context = segment.system, f"At t = {args[0]:.8g} s"
    if segment.undefined is not None and segment.undefined[0] >= args[0]:
        segment.lags(segment.undefined)  # which raises if a dead time is the cause
        refuse_undefined(system, system.everything(segment.undefined), context)
    return SolveError(
        f"{context}, the integrator cannot go on: {_culprits(segment, args, tolerances)} changes "
        "too fast to follow. "
        + (
            better_states(system, args)
            or "It may be growing without bound, or chattering at a switch."
        )
    )


def _tolerances(segment: Segment, args: Floats, tolerances: Tolerances) -> Floats:
    states = segment.system.states
    return tolerances.atol[segment.system.slots_at(states)] + tolerances.rtol * np.abs(args[states])


def _discontinuous(segment: Segment, args: Floats, tolerances: Tolerances) -> bool:
    """Whether, within a few tolerances, the rates differ from what their slopes foretell."""
    system, allowed = segment.system, _tolerances(segment, args, tolerances)
    rates, slopes = (
        system.rates(args.copy()),
        finite(system.rates.jacobian(args.copy(), system.states)),
    )
    for fastest in np.argsort(-np.abs(rates) / allowed)[:5]:
        for reach in 10, -10, 1000, -1000:
            move, ahead = np.zeros(len(rates)), args.copy()
            move[fastest] = reach * allowed[fastest]
            ahead[system.states] += move
            there, foretold = attempt(system.rates, ahead), slopes @ move
            slack = np.abs(foretold) + 0.5 * np.abs(rates) + allowed / args[0]
            if there is None or (np.abs(there - rates - foretold) > slack).any():
                return True
    return False


def _culprits(segment: Segment, args: Floats, tolerances: Tolerances) -> str:
    """The state that moves fastest for its tolerance, with its value and its equation."""
    system = segment.system
    if not len(system.states):
        return listing(system.interface.outputs)
    with np.errstate(all="ignore"):
        speeds = np.abs(system.rates(args.copy())) / _tolerances(segment, args, tolerances)
    k = int(np.nan_to_num(speeds, nan=np.inf).argmax())
    row = system.ode.solution.row_of[int(system.rate_slots[k]) - system.constant_count]
    value = amount(args[system.states[k]], system.measures[system.slots_at(system.states)[k]])
    return (
        f"`{system.state_names[k]}` (now {value}, from `{system.ode.residuals.labels[row].name}`)"
    )
