"""The plant as the data of an FMU, in the order in which wrapper/plant_file.c reads it."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import casadi
import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.exchange.fmu import encoding, forms, stages
from flowsheet.exchange.fmu.variables import Variable, lag_parameters, variables
from flowsheet.integrator.binding import PLANT_TABLES
from flowsheet.integrator.tables import PlantTables
from flowsheet.language.quantity import amount
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.journal import Journal
from flowsheet.numeric.limits import Tolerances, least_shares
from flowsheet.numeric.point import start_arguments
from flowsheet.numeric.resolution import bands, resolve
from flowsheet.numeric.start import resting_places
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import warn_of_doubts
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem
from flowsheet.simulation.schedule import Schedule

RTOL = 1e-8  # as in wrapper/instance.c


class PlantFile(NamedTuple):
    """The `token` ties the `content` to a model description of the same `variables`."""

    content: bytes
    token: str
    variables: list[Variable]


def plant_file(
    system: System, start: Mapping[Any, Any] | None, values: Mapping[Any, Any] | None
) -> PlantFile:
    """The plant, with a start as `simulate` takes it."""
    journal = Journal()
    args = start_arguments(system, start, values, journal=journal)
    _try_start(system, args.copy())
    warn_of_doubts(system, args)
    for loop in range(len(system.loops)):  # the roots to start on are those of a point
        with suppress(SolveError):
            system.loop_set(system.loops_behind(system.torn[system.loop_of_torn == loop])).solve(
                args
            )
    unsettled, kept = journal[0].before, np.r_[system.torn, resting_places(system)]
    unsettled[kept] = args[kept]
    steps = [stages.equations(system, stage) for stage in journal]
    listed = variables(system, args, stages.moved(steps))
    choices, lacks_some = forms.forms(system, system.everything.kernel(args))
    reads_time = PlantTables.of(system).reads_time or 0 in system.everything.used
    head = [
        len(PLANT_TABLES),
        len(system.position),
        system.constant_count,
        len(choices),
        len(steps),
    ]
    head += [lacks_some, lag_parameters(system) is not None, reads_time]
    timing = casadi.horzcat(system.flat.expressions.firsts, system.flat.expressions.periods)
    content = b"".join(
        [
            encoding.integers(head),
            _quantities(system, listed),
            _events(system),
            *map(forms.encoded, choices),
            encoding.numbers(args),
            encoding.numbers(unsettled),
            encoding.function(system, system.inline(casadi.vec(timing.T))),
            stages.standing(system),
            *(stages.encoded(system, step) for step in steps),
        ]
    )
    token = f"{{{uuid.UUID(bytes=hashlib.sha256(content).digest()[:16])}}}"
    return PlantFile(encoding.sealed(content + encoding.texts([token])), token, listed)


def _try_start(system: System, args: Floats) -> None:
    """Refuse a start that `simulate` would, now rather than in another tool."""
    tolerances = Tolerances.near(system, args, RTOL)
    resolve(system, args, tolerances.atol)
    for _ in Integration(InitialValueProblem(system, args, Schedule(), tolerances)).advance(0):
        pass


def _quantities(system: System, listed: list[Variable]) -> bytes:
    constrained = system.compiled.constraints.unknowns
    kinds = forms.measure_kinds(system)[constrained]
    labels = {measure: amount(0, measure)[2:] for measure in set(system.measures)}
    return b"".join(
        [
            *map(encoding.numbers, (system.low, system.high, system.nominals.declared)),
            encoding.numbers(least_shares(system)),
            encoding.integers(system.nominals.group),
            encoding.integers([(variable.slot, variable.access) for variable in listed]),
            encoding.integers(np.column_stack(bands(system))),
            encoding.integers(np.c_[system.constant_count + constrained, kinds]),
            encoding.texts(map(system.name, range(len(system.position)))),
            encoding.texts(labels[measure] for measure in system.measures),
            encoding.texts(variable.name for variable in listed),
        ]
    )


def _events(system: System) -> bytes:
    events, labels = system.flat.triggers, system.flat.labels.conditions
    pairs = zip(events, labels, strict=True)
    return b"".join(
        [
            encoding.integers(system.dae.slots[[k for event in events for k in event.targets]]),
            encoding.integers([(event.listed, not label.reason) for event, label in pairs]),
            encoding.texts(event.name for event in events),
            encoding.texts(f"{x.owner}: {x.reason}" if x.reason else x.name for x in labels),
            encoding.texts(events[k].name for k in Clocks.of(system).events),
            encoding.texts(label.owner for label in system.flat.labels.doubts),
            encoding.texts(label.reason for label in system.flat.labels.doubts),
        ]
    )
