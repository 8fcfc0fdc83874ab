"""Run seeded random plants. Each must close its balances, or stop for a cause that is true."""

import argparse
import re
import sys
import warnings
from collections import Counter

from joblib import Parallel, delayed
from random_plants import RandomPlant

import units as u
from flowsheet import FlowsheetWarning, SolveError

CLOSED = "closed its balances"
DRY = 1e-7  # m


def outcome(seed):
    """What became of one plant. A text that begins with "FAILED" is a fault of ours."""
    plant, verdict = RandomPlant(seed), CLOSED
    with warnings.catch_warnings():
        warnings.simplefilter("error", FlowsheetWarning)
        try:
            run = plant.run()
        except FlowsheetWarning as warning:
            return f"FAILED: {warning}"
        except SolveError as error:
            run, verdict = error.partial, true_cause(plant, error) or f"FAILED: {error}"
    worst = max(run.balances().values(), key=lambda balance: balance.relative_error)
    if not worst.relative_error <= 1e-6 and not verdict.startswith("FAILED"):
        return f"FAILED: `{worst.name}` is off by {worst.relative_error:.1e}"
    return verdict


def true_cause(plant, error):
    """The cause of a stop, if the plant's layout and its last state bear the message out."""
    text, run, graph = str(error), error.partial, plant.plant.graph
    units = dict(graph.nodes(data="unit"))
    name = re.search(r"`(\w+)", text)[1] if "`" in text else None
    if name not in units:
        return None
    before = [units[other] for other in graph.predecessors(name)]
    after = [units[other] for other in graph.successors(name)]
    if f"`{name}.h` falls below" in text:
        is_pumped = any(type(unit) is u.Pump for unit in after)
        return is_pumped and run[f"{name}.h"][-1] < DRY and "stopped: a pump emptied its tank"
    if "heat is still forced" in text:
        is_heated = run["TS.output"][-1] == 1
        return is_heated and run[f"{name}.h"][-1] < DRY and "stopped: a heater's tank ran dry"
    if "nothing can be drawn back" in text:
        pipes = [units[p] for valve in before for p in graph.predecessors(valve.name)]
        flows = [abs(run[f"{pipe.name}.F"][-1]) for pipe in pipes if isinstance(pipe, u.Pipe)]
        return min(flows, default=1) < 1e-6 and "stopped: a pipe flowed back from a top inlet"
    if "lower limit is 0 Pa" in text and isinstance(units[name], u.Pipe):
        was_moving = abs(run[f"{name}.F"][-1]) > 1e-4
        return was_moving and "stopped: a valve closed on a pipe, and its pressure fell to zero"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one a core)")
    options = parser.parse_args()
    seeds, tally = range(options.first, options.first + options.count), Counter()
    outcomes = Parallel(options.jobs, return_as="generator")(map(delayed(outcome), seeds))
    for seed, text in zip(seeds, outcomes, strict=True):
        tally[text.partition(":")[0] if text.startswith("FAILED") else text] += 1
        if text.startswith("FAILED"):
            print(f"seed {seed} {text}", flush=True)
    for text, count in tally.most_common():
        print(f"{count:6,} {text}")
    sys.exit("FAILED" in tally)


if __name__ == "__main__":
    main()
