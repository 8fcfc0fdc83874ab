"""The run that a report shows of a recipe, whose length is not known beforehand."""

from __future__ import annotations

from casadi import logic_or

from flowsheet.model import Model
from flowsheet.numeric.clocks import Clocks
from flowsheet.simulation.trajectory import Trajectory

HORIZONS = 60, 3600, 86_400, 30 * 86_400  # s
MOST_TICKS = 1e6


def one_pass(model: Model) -> tuple[Trajectory, bool]:
    """A run from the start values through the first recipe, and whether it got through."""
    system = model._system
    recipe, flat, clocks = system.recipes[0], system.flat, Clocks.of(system)
    cycles = flat.symbols[flat.index[f"{recipe.name}.cycles"]]
    is_through = logic_or(cycles > 0, flat.symbols[recipe.phase] > len(recipe.events))
    periods = clocks.unstarted(system.defaults)[:, 1]
    for horizon in HORIZONS:
        limit = min(horizon, MOST_TICKS * periods.min(initial=horizon))
        if (end := model.simulate([0, limit], until=is_through).t[-1]) < limit:
            return model.simulate(1.05 * end or limit), True
    return model.simulate(limit), False
