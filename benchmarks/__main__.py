"""Run the benchmark's parts, and print their tables or record them in the manual.

A part is a module that prints Markdown. `python -m benchmarks.PART --help` shows its own options.
"""

import argparse
import os
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.report import machine

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs/reference/benchmark.md"
USUAL = ["races", "precision", "targets", "steady", "wastewater", "reading", "fitting", "mpc"]
PARTS = [*USUAL, "large"]
LIMIT = 1800  # seconds for a part


def printed_by(part: str, *options: str) -> str | None:
    """None if it fails, which it then explains on stderr."""
    settings = {"PYTHONUTF8": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", f"benchmarks.{part}", *options]
    try:
        return subprocess.check_output(
            command, cwd=ROOT, env=os.environ | settings, encoding="utf-8", timeout=LIMIT
        ).strip()
    except subprocess.SubprocessError as failure:
        print(failure, file=sys.stderr)
        return None


def record(page: Path, part: str, text: str) -> None:
    """Replace what stands between the part's two marks."""
    opening, closing = f"<!-- {part} -->", f"<!-- /{part} -->"
    old, between = page.read_text(encoding="utf-8"), f"(?s){opening}.*?{closing}"
    new, found = re.subn(between, lambda _: f"{opening}\n\n{text}\n\n{closing}", old)
    if found != 1:
        raise SystemExit(f"{page} must have one {opening}, and a {closing} after it.")
    page.write_text(new, encoding="utf-8", newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all but large")
    parser.add_argument("--record", action="store_true", help="rewrite their tables in the manual")
    options, failed = parser.parse_args(), []
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. The parts are {', '.join(PARTS)}.")
    print(hardware := machine(), flush=True)
    for part in options.parts or USUAL:
        began = time.perf_counter()
        draws = options.record and part == "precision"
        text = printed_by(part, *[str(ROOT / "docs/pictures/precision.png")] * draws)
        print(f"\n## {part}, in {time.perf_counter() - began:.0f} s\n\n{text or ''}", flush=True)
        if not text:
            failed.append(part)
        elif options.record:
            record(PAGE, part, text)
            record(PAGE, "machine", hardware)
    if failed:
        raise SystemExit(f"These parts failed, and were not recorded: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
