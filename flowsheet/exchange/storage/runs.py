"""What is stored of a run and of a stepper. Nothing in it depends on the integrator."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.exchange.storage.plants import StoredPlant, argument_fields
from flowsheet.integrator.binding import NODES
from flowsheet.measures import Restatement
from flowsheet.numeric.limits import Tolerances
from flowsheet.simulation.integration import Checkpoint
from flowsheet.simulation.record import InitialValueProblem, OutputBlock
from flowsheet.simulation.schedule import Moves, Schedule
from flowsheet.simulation.signals import Waveform
from flowsheet.simulation.stepper import Stepper
from flowsheet.simulation.trajectory import Trajectory

Fields = Mapping[str, Any]


def run_fields(run: Trajectory) -> Fields:
    """The output times' rows, and all that is needed to repeat the run between them."""
    problem, system = run._problem, run._system
    schedule, tolerances, moves = problem.schedule, problem.tolerances, problem.schedule.moves
    signals = zip(system.slots_at(schedule.moving).tolist(), schedule.waveforms, strict=True)
    return {
        "plant": system,
        "start": argument_fields(system, problem.args),
        "settings": [[int(place) - 1, value] for place, value in schedule.settings.items()],
        "signals": [
            [slot, form.knots, form.values, form.slopes, [list(sine) for sine in form.sines]]
            for slot, form in signals
        ],
        "moves": moves
        and {"t": moves.t, "slots": system.slots_at(moves.places), "values": moves.values},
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
        _moves(plant, fields["moves"]) if fields["moves"] else None,
    )
    usual = Tolerances.near(system, args, fields["rtol"])
    tolerances = usual._replace(
        atol=plant.by_slot(fields["atol"], usual.atol),
        watched=plant.by_slot(fields["watched"], usual.watched),
    )
    return Trajectory(
        InitialValueProblem(system, args, schedule, tolerances),
        tuple(_block(plant, block) for block in fields["blocks"]),
        tuple(fields["events"]),
        Restatement(tuple(fields["measures"])),
    )


def _moves(plant: StoredPlant, fields: Fields) -> Moves:
    places = plant.places(plant.system, fields["slots"])
    values = fields["values"].reshape(len(fields["t"]), len(places))
    return Moves(fields["t"], places[places > 0], values[:, places > 0])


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
    system, now = stepper._system, stepper._integration.checkpoint()
    pieces = now.past.reshape(-1, 3 + len(system.dead_times) * len(NODES))
    values = pieces[:, 3:].reshape(len(pieces), len(system.dead_times), len(NODES))
    return {
        "plant": system,
        "start": argument_fields(system, stepper._first),
        "now": argument_fields(now.system, now.args),
        **dict(zip(("rtol", "atol"), stepper._accuracy, strict=True)),
        "events": stepper.events,
        "excess": stepper._excess,
        "ticks": now.ticks.reshape(-1, 3),
        "conditions": now.truths != 0,
        "echoes": now.echoes.reshape(-1, 2),
        "past": {
            **dict(zip(("starts", "lengths", "jumps"), pieces[:, :3].T, strict=True)),
            "nodes": NODES,
            "values": values,
        },
    }


def build_stepper(fields: Fields) -> Stepper:
    """A stepper that goes on from where the stored one stood."""
    plant, past = fields["plant"], fields["past"]
    # The polynomials through the file's nodes, at the core's.
    stored, ours = (np.vander(nodes, len(past["nodes"])) for nodes in (past["nodes"], NODES))
    values = past["values"]
    if not np.array_equal(past["nodes"], NODES):
        values = values @ (ours @ np.linalg.inv(stored)).T
    rows = values.reshape(len(values), len(plant.system.dead_times) * len(NODES))
    pieces = np.column_stack([past["starts"], past["lengths"], past["jumps"], rows])
    system, args = plant.arguments(fields["now"])
    now = Checkpoint(system, args, fields["conditions"], fields["echoes"], pieces, fields["ticks"])
    stepper = Stepper(
        plant.system, plant.arguments(fields["start"])[1], fields["rtol"], fields["atol"], now
    )
    stepper._events, stepper._excess = fields["events"], fields["excess"]
    return stepper
