"""The binaries of an FMU, which are the same for every plant, and the folders that they go in."""

from __future__ import annotations

import platform
import struct
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flowsheet.errors import ModelError, unknown_name
from flowsheet.integrator import toolchain
from flowsheet.integrator.library import library, library_file

# By the standard's platform tuple.
TARGETS = {
    f"{cpu.replace('arm64', 'aarch64')}-{system.replace('macos', 'darwin')}": target
    for (system, cpu), target in toolchain.PLATFORMS.items()
}
FAMILIES = {
    "windows": ["x86_64-windows"],
    "macos": ["x86_64-darwin", "aarch64-darwin"],
    "linux": ["x86_64-linux"],
}
FAMILIES["all"] = [name for names in FAMILIES.values() for name in names]
FMI2_SYSTEMS = {"windows": "win", "darwin": "darwin", "linux": "linux"}


def chosen(platforms: Any) -> list[str]:
    """The tuples of the platforms that a user has named, but for this one."""
    names = [platforms] if isinstance(platforms, str) else platforms
    if not isinstance(names, Iterable):
        raise ModelError(f"`platforms` lists names, as ['windows'] does, but it is {platforms!r}.")
    choices = FAMILIES | {name: [name] for name in TARGETS}
    found = []
    for name in map(str, names):
        if name.lower() not in choices:
            raise unknown_name(name, choices, "platform")
        found += choices[name.lower()]
    return [name for name in dict.fromkeys(found) if name != _host()]


def binaries(identifier: str, version: int, others: Iterable[str]) -> dict[str, bytes]:
    """The files in `binaries/`. This platform's is the library that runs `simulate`."""
    if not hasattr(library(), "fmi2DoStep"):
        raise ModelError(
            f"`{library_file()}` was built without the FMU wrapper. Unset FLOWSHEET_CORE."
        )
    built = {_host(): library_file().read_bytes()} | {name: _built(name) for name in others}
    files = {}
    for name, content in built.items():
        cpu, system = name.split("-")
        folder = name
        # FMI 2 has one folder for each system, and its importers look for ARM there too.
        if version == 2 and system in FMI2_SYSTEMS:
            both = [built.get(f"{each}-{system}", b"") for each in ("x86_64", "aarch64")]
            if system == "darwin" and all(both):
                content = _universal(both)
            if system == "darwin" or cpu == "x86_64" or (name == _host() and not both[0]):
                folder = FMI2_SYSTEMS[system] + ("32" if cpu == "x86" else "64")
        suffix = TARGETS.get(name, toolchain.host()).suffix
        files[f"{folder}/{identifier}{suffix}"] = content
    return files


def _host() -> str:
    for name, target in TARGETS.items():
        if target.triple == toolchain.host().triple:
            return name
    cpu = platform.machine().lower()
    is_x86 = cpu in ("x86", "i386", "i686", "amd64", "x86_64") and sys.maxsize < 2**32
    return f"{'x86' if is_x86 else cpu}-{platform.system().lower()}"


def _built(name: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, toolchain.STEM + TARGETS[name].suffix)
        try:
            toolchain.compile(toolchain.sources(), output, TARGETS[name])
        except toolchain.BuildError as error:
            raise ModelError(f"The FMU's binary for `{name}` was not made. {error}") from None
        return output.read_bytes()


def _universal(slices: list[bytes]) -> bytes:
    """One Mach-O file for several processors: a table of their own files, and those on pages."""
    power = 14  # of 2: the size of a page
    table, body = struct.pack(">II", 0xCAFEBABE, len(slices)), b""
    for content in slices:
        body += bytes(-len(body) % 2**power)
        kind = struct.unpack_from("<II", content, 4)
        table += struct.pack(">5I", *kind, 2**power + len(body), len(content), power)
        body += content
    return table.ljust(2**power, b"\0") + body
