"""Time the N-stage cascade in flowsheet and in its peers, and print the results as Markdown."""

import argparse

from benchmarks.measure import Key, Results, contest, imports
from benchmarks.report import report
from benchmarks.targets import TARGETS, Target
from benchmarks.tools import TOOLS

TABLE_SIZES = (3, 30, 300, 3000)
# A size runs beside those that it is compared with.
TOGETHER = {3: 30, 100: 1000, 300: 3000}
SWEEPS = ["sweep_on_one", "sweep_on_two"]


def main(arguments: list[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    tools = ["flowsheet", *options.peers]

    def is_chosen(key: Key | None) -> bool:
        if key is None or key.what == "import":
            return True
        return key.tool in tools and key.stages in (options.sizes or [key.stages])

    targets = [
        target
        for target in TARGETS
        if (options.targets is None or target.group in options.targets)
        if is_chosen(target.over) and is_chosen(target.under)
    ]
    entries = _needed_by(targets)
    if not options.targets:
        entries |= {
            (tool, stages)
            for tool in tools
            for stages in options.sizes or TABLE_SIZES
            if options.uncapped or stages <= TOOLS[tool].largest
        }

    results, groups = Results(), {target.group for target in targets}
    effort = options.repeats, options.limit
    for size in sorted({TOGETHER.get(stages, stages) for _, stages in entries}):
        together = sorted(entry for entry in entries if TOGETHER.get(entry[1], entry[1]) == size)
        contest(results, {entry: list(TOOLS[entry[0]].works) for entry in together}, *effort)
    if "import" in groups:
        imports(results, *effort)
    if "sweep" in groups:
        contest(results, {("flowsheet", 30): SWEEPS}, *effort)
    print(report(results, targets))


def _needed_by(targets: list[Target]) -> set[tuple[str, int]]:
    keys = (key for target in targets for key in (target.over, target.under) if key)
    return {(key.tool, key.stages) for key in keys if key.what not in ("import", *SWEEPS)}


def _parser() -> argparse.ArgumentParser:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise ValueError(text)
        return int(text)

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    peers, groups = list(TOOLS)[1:], list(dict.fromkeys(target.group for target in TARGETS))
    add = parser.add_argument
    add("--sizes", nargs="+", type=positive, metavar="N", help="only these numbers of stages")
    add("--peers", nargs="*", choices=peers, default=peers, help="only these peers, or none")
    add(
        "--targets",
        nargs="*",
        choices=groups,
        help="only what these targets need; with none named, only the table",
    )
    add("--repeats", type=positive, default=5, help="turns after the first call (default 5)")
    add("--limit", type=positive, default=90, help="seconds for one turn (default 90)")
    add("--uncapped", action="store_true", help="try the slow peers at every size")
    return parser


if __name__ == "__main__":
    main()
