"""Read the command line, and do what it asks."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from flowsheet.command import actions
from flowsheet.command.console import describe, plain_console
from flowsheet.errors import unknown_name

ACTIONS = {
    "examples": actions.examples,
    "run": actions.run,
    "check": actions.check,
    "copy": actions.copy,
    "report": actions.report,
    "export": actions.export,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    with plain_console():
        if words and words[0] not in ACTIONS and not words[0].startswith("-"):
            print(describe(unknown_name(words[0], ACTIONS, "command")), file=sys.stderr)
            return 2
        parser = _parser()
        options = vars(parser.parse_args(words))
        action, whole_traceback = options.pop("action"), options.pop("traceback", False)
        if action is None:
            parser.print_help()
            return 0
        try:
            status: int = ACTIONS[action](**options)  # type: ignore[operator]
            sys.stdout.flush()
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
        except BrokenPipeError:  # a reader such as `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as error:
            if whole_traceback:
                raise
            sys.stdout.flush()
            print(describe(error), file=sys.stderr)
            return 1
        return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "flowsheet",
        description="Process dynamics and control. Try `flowsheet run cascade`.",
    )
    parser.add_argument("--version", action="version", version=f"flowsheet {_version()}")
    commands = parser.add_subparsers(dest="action", metavar="COMMAND")
    sub = {
        name: commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        for name, action in ACTIONS.items()
    }
    for name in "run", "check", "report", "export":
        sub[name].add_argument("target", metavar="NAME_OR_FILE", help="an example or a Python file")
        sub[name].add_argument(
            "--traceback", action="store_true", help="on an error, show Python's whole traceback"
        )
    sub["copy"].add_argument("name", metavar="NAME", help="an example")
    sub["copy"].add_argument("file", metavar="FILE", nargs="?", type=Path, help="default: NAME.py")
    sub["report"].add_argument(
        "-o", "--output", metavar="FILE.html", type=Path, help="default: NAME.html"
    )
    sub["report"].add_argument(
        "--measures",
        metavar="MEASURE",
        nargs="+",
        help="such as: min degC L/min (default: the file's MEASURES, or else SI)",
    )
    sub["export"].add_argument(
        "-o", "--output", metavar="FILE.fmu", type=Path, help="default: NAME.fmu"
    )
    sub["export"].add_argument(
        "--version", "--fmi", type=int, choices=(2, 3), default=2, help="of FMI (default: 2)"
    )
    sub["export"].add_argument(
        "--platforms",
        metavar="NAME",
        nargs="+",
        default=(),
        help="add binaries for: windows macos linux all (this needs the package ziglang)",
    )
    sub["export"].add_argument("--steady", action="store_true", help="start at the steady state")
    return parser


def _version() -> str:
    try:
        return metadata.version("flowsheet")
    except metadata.PackageNotFoundError:
        return "(not installed)"
