"""What is stored of a run and of a stepper. Nothing in it depends on the integrator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.exchange.storage.plants import StoredPlant, argument_fields
from flowsheet.measures import Restatement
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.system import System
from flowsheet.simulation.record import InitialValueProblem, OutputBlock
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.signals import Waveform
from flowsheet.simulation.stepper import Stepper
from flowsheet.simulation.trajectory import Trajectory

Fields = Mapping[str, Any]


def run_fields(run: Trajectory) -> Fields:
    """The output times' rows, and all that is needed to repeat the run between them."""
    problem, system = run._problem, run._system
    schedule, tolerances = problem.schedule, problem.tolerances
    signals = zip(system.slots_at(schedule.moving).tolist(), schedule.waveforms, strict=True)
    return {
        "plant": system,
        "start": argument_fields(system, problem.args),
        "settings": [[int(place) - 1, value] for place, value in schedule.settings.items()],
        "signals": [
            [slot, form.knots, form.values, form.slopes, [list(sine) for sine in form.sines]]
            for slot, form in signals
        ],
        "restarts": schedule.knots,
        "longest_step": schedule.longest_step,
        "rtol": tolerances.rtol,
        "atol": tolerances.atol,
        "watched": tolerances.watched,
        "blocks": [
            {
                "first": argument_fields(block.system, block.args),
                "slots": block.system.slots_at(block.places[1:]),
                "rows": block.columns,
            }
            for block in run._blocks
        ],
        "events": list(run._events),
        "measures": list(run._restatement.targets),
    }


def build_run(fields: Fields) -> Trajectory:
    """A run from what is stored of it."""
    plant: StoredPlant = fields["plant"]
    system, args = plant.arguments(fields["start"])
    settings, signals = dict(fields["settings"]), fields["signals"]
    schedule = Schedule(
        dict(zip(plant.places(system, [*settings]).tolist(), settings.values(), strict=True)),
        plant.places(system, [slot for slot, *_ in signals]),
        tuple(
            Waveform(t, y, slopes, tuple(map(tuple, sines))) for _, t, y, slopes, sines in signals
        ),
        fields["restarts"],
        fields["longest_step"],
    )
    usual = Tolerances.near(system, args, fields["rtol"])
    tolerances = usual._replace(
        atol=plant.by_slot(fields["atol"], usual.atol),
        watched=plant.by_slot(fields["watched"], usual.watched),
    )
    return Trajectory(
        InitialValueProblem(system, args, schedule, tolerances, None),
        tuple(_block(plant, block) for block in fields["blocks"]),
        tuple(fields["events"]),
        Restatement(tuple(fields["measures"])),
    )


def _block(plant: StoredPlant, fields: Fields) -> OutputBlock:
    system, args = plant.arguments(fields["first"])
    places, rows = np.append(0, plant.places(system, fields["slots"])), fields["rows"]
    if rows.shape[1:] != places.shape:
        raise ValueError("a run's rows do not fit their names")
    if (gone := np.flatnonzero(places == 0)[1:]).size:
        places, rows = np.delete(places, gone), np.delete(rows, gone, axis=1)
    return OutputBlock(system, args, places, rows)


def stepper_fields(stepper: Stepper) -> Fields:
    """Where a stepper stands, with its events and the past of its dead times."""
    system, engine = stepper._system, stepper._engine.fork()
    rtol, atol = stepper._tolerances
    if isinstance(atol, Mapping):
        atol = {system.label(key): value for key, value in atol.items()}
    past = engine.history
    return {
        "plant": system,
        "start": argument_fields(system, stepper._first),
        "now": argument_fields(engine.system, engine.args),
        "rtol": rtol,
        "atol": atol,
        "events": engine.events,
        "conditions": engine.true,
        "echoes": [list(echo) for echo in engine.echoes],
        "past": past
        and {
            "before": past._before,
            "starts": np.array(past._starts),
            "lengths": np.array([length for length, _ in past._pieces]),
            "coefficients": np.array([piece for _, piece in past._pieces]),
        },
    }


def build_stepper(fields: Fields) -> Stepper:
    """A stepper that goes on from where the stored one stood."""
    plant: StoredPlant = fields["plant"]
    stepper = Stepper(*plant.arguments(fields["start"]), fields["rtol"], fields["atol"])
    now: tuple[System, Floats] = plant.arguments(fields["now"])
    engine = stepper._engine
    engine._use(now[0])
    engine.args, engine.events, engine.true = now[1], fields["events"], fields["conditions"]
    engine.echoes = [tuple(echo) for echo in fields["echoes"]]
    if engine.history and (past := fields["past"]):
        engine.history._before, engine.history._starts = past["before"], past["starts"].tolist()
        engine.history._pieces = list(zip(past["lengths"], past["coefficients"], strict=True))
    return stepper
