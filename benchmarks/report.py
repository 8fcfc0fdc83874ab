"""Results as Markdown."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

PACKAGES = ["casadi", "numpy", "scipy", "pandas", "control", "pathsim", "do-mpc"]


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    scale, measure = (1, "s") if rounded >= 1 else (1e3, "ms") if rounded >= 1e-3 else (1e6, "µs")
    return f"{rounded * scale:.3g} {measure}"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def ratio(value: float) -> str:
    """Two digits, or all of those before the point."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """Short rows are filled with empty cells."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(row + [''] * (len(header) - len(row)))} |" for row in lines)


def echoed(rows: Iterable[list[str]]) -> Iterator[list[str]]:
    """Show slow rows on stderr as they come."""
    for row in rows:
        print(*row, sep=" | ", file=sys.stderr)
        yield row


def machine() -> str:
    info, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    for line in info.read_text(encoding="utf-8").splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    versions = [f"{p} {d.version}" for p in PACKAGES for d in metadata.distributions(name=p)]
    if omc := shutil.which("omc"):
        said = subprocess.run([omc, "--version"], capture_output=True, encoding="utf-8").stdout
        versions.append(f"OpenModelica {said.removeprefix('OpenModelica').strip()}")
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}. "
        f"Python {platform.python_version()}, {', '.join(dict.fromkeys(versions))}."
    )
