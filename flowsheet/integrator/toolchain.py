"""Compile C into a shared library, for this machine or for another.

The build hook loads this file by its path, so it imports only the standard library.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

CORE = Path(__file__).parent / "core"
WRAPPER = "exchange/fmu/wrapper"  # in the package
BUILD = "build"  # the folder in CORE where a checkout keeps its library
PREBUILT = "prebuilt"  # and that where a wheel does; no checkout has it
STEM = "flowsheet_core"

# Multiplications are not fused with additions, so that all processors round alike.
FLAGS = (
    *("-std=c99", "-O3", "-fPIC", "-shared", "-fvisibility=hidden"),
    *("-ffp-contract=off", "-fno-math-errno"),
)
GLIBC, MACOS = (2, 17), (11, 0)  # the oldest that a wheel runs on


class BuildError(Exception):
    """A library could not be built. The message names the fix."""


class Platform(NamedTuple):
    tag: str  # of a wheel
    triple: str  # zig's target
    suffix: str  # of a shared library


def _linux(cpu: str) -> Platform:
    major, minor = GLIBC
    return Platform(f"manylinux_{major}_{minor}_{cpu}", f"{cpu}-linux-gnu.{major}.{minor}", ".so")


def _macos(cpu: str, zig_cpu: str) -> Platform:
    major, minor = MACOS
    return Platform(f"macosx_{major}_{minor}_{cpu}", f"{zig_cpu}-macos.{major}.{minor}", ".dylib")


PLATFORMS = {
    ("windows", "x86_64"): Platform("win_amd64", "x86_64-windows-gnu", ".dll"),
    ("windows", "arm64"): Platform("win_arm64", "aarch64-windows-gnu", ".dll"),
    ("macos", "x86_64"): _macos("x86_64", "x86_64"),
    ("macos", "arm64"): _macos("arm64", "aarch64"),
    ("linux", "x86_64"): _linux("x86_64"),
    ("linux", "arm64"): _linux("aarch64"),
}
_SYSTEMS = {
    **dict.fromkeys(("win", "windows"), "windows"),
    **dict.fromkeys(("macosx", "macos", "osx", "darwin"), "macos"),
    **dict.fromkeys(("linux", "manylinux", "manylinux2014"), "linux"),
}
_CPUS = {
    **dict.fromkeys(("x86_64", "amd64", "x64"), "x86_64"),
    **dict.fromkeys(("arm64", "aarch64"), "arm64"),
}


def platform_named(name: str) -> Platform:
    """The platform for a wheel's tag, or for a spelling such as `macos-arm64`."""
    spelling = re.sub(r"[-.]", "_", name.strip().lower())
    parts = re.fullmatch(rf"({'|'.join(_SYSTEMS)})(?:_(\d+)_(\d+))?_({'|'.join(_CPUS)})", spelling)
    if parts:
        system, oldest = _SYSTEMS[parts[1]], {"linux": GLIBC, "macos": MACOS}
        # A wheel serves later versions of its system too, but no earlier one.
        if not parts[2] or (int(parts[2]), int(parts[3])) >= oldest.get(system, (0, 0)):
            return PLATFORMS[system, _CPUS[parts[4]]]
    *others, last = (f"`{choice.tag}`" for choice in PLATFORMS.values())
    raise BuildError(
        f"There is no platform named `{name}`. The choices are {', '.join(others)} and {last}."
    )


def host() -> Platform:
    """The platform of this Python, which under emulation is not that of the processor."""
    tag = re.sub(r"[-.]", "_", sysconfig.get_platform().lower())
    if sys.platform == "darwin":  # where the tag may be `universal2`
        return platform_named(f"macos_{platform.machine()}")
    if tag in ("win_amd64", "win_arm64"):
        return platform_named(tag)
    glibc = sys.maxsize > 2**32 and platform.libc_ver()[0] == "glibc"
    if tag in ("linux_x86_64", "linux_aarch64") and glibc:
        # The system's compiler links to the system's glibc, so `manylinux` is not promised.
        return platform_named(tag)._replace(tag=tag)
    return Platform(tag, "native", ".dll" if sys.platform == "win32" else ".so")


def system_compiler() -> list[str] | None:
    """The first of $CC, cc, gcc and clang that builds a tiny library. Windows has none."""
    if sys.platform == "win32":
        return None
    candidates = [["cc"], ["gcc"], ["clang"]]
    with suppress(ValueError):  # an unclosed quotation
        candidates.insert(0, shlex.split(os.environ.get("CC", "")))
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "trial.c"), Path(folder, "trial" + host().suffix)
        source.write_text(_TRIAL, encoding="ascii")
        for command in filter(None, candidates):
            if any("zig" in Path(word).name for word in command):
                command += _zig_options(host())
            elif sys.platform == "darwin":  # to make the wheel's tag true
                command += [
                    "-arch",
                    platform.machine(),
                    "-mmacosx-version-min={}.{}".format(*MACOS),
                ]
            with suppress(BuildError):
                _run(command, [source], output)
                return command
    return None


_TRIAL = """#include <math.h>
#include <stdlib.h>
double trial(const char *text) { return erf(atof(text)); }
"""


def find_compiler(target: Platform | None = None) -> list[str]:
    """The command that compiles for `target`, which is zig's, or else for this machine."""
    if target is None and (command := system_compiler()):
        return command
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", *_zig_options(target or host())]
    fix = f'Install it with `"{sys.executable}" -m pip install ziglang`'
    if target or sys.platform == "win32":
        raise BuildError(f"Building for {(target or host()).tag} needs ziglang. {fix}.")
    raise BuildError(
        f"None of $CC, cc, gcc and clang is a working C compiler, and ziglang is missing. {fix}, "
        "or install gcc or clang with the C library's headers."
    )


def _zig_options(target: Platform) -> list[str]:
    # Left alone, zig uses all that this processor has, and adds debugging information.
    return ["-target", target.triple, "-mcpu=baseline", "-s"]


def compile(
    sources: Iterable[Path], output: Path, target: Platform | None = None, flags: Sequence[str] = ()
) -> None:
    """Make the shared library `output`, which appears whole or not at all, and alone.

    It is for this machine unless there is a `target`. An unwritable folder raises `OSError`.
    """
    command = [*find_compiler(target), *flags]
    with _scratch(output) as draft:
        _run(command, sources, draft)
        draft.replace(output)


@contextmanager
def _scratch(output: Path) -> Iterator[Path]:
    """A path with the name of `output`, in a temporary folder beside it."""
    # Not `tempfile`: on Windows its folders pass their private permissions on to the library.
    scratch = output.with_name(f".{os.urandom(6).hex()}")
    scratch.mkdir(parents=True)
    try:
        yield scratch / output.name
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _run(compiler: Sequence[str], sources: Iterable[Path], output: Path) -> None:
    files = list(sources)
    headers = dict.fromkeys(f"-I{file.parent}" for file in files)
    command = [*compiler, *FLAGS, *headers, *map(str, files), "-o", str(output), "-lm"]
    if output.suffix == ".dylib":  # which would record the temporary path
        command.append(f"-Wl,-install_name,@rpath/{output.name}")
    try:
        done = subprocess.run(command, input="", capture_output=True, text=True, errors="replace")
    except OSError as error:
        said = str(error)
    else:
        if done.returncode == 0 and output.exists():
            return
        said = (done.stdout + done.stderr).strip() or f"It ended with status {done.returncode}."
    if "ziglang" in compiler:
        other = "try another release of ziglang, or install a wheel built on another machine"
    else:
        other = f'set CC to another compiler, such as `"{sys.executable}" -m ziglang cc`'
        other += " after `pip install ziglang`"
    raise BuildError(
        f"`{' '.join(compiler)}` failed to build {output.name}:\n\n{said[:3000]}\n\n"
        f"If you changed the C, correct it. Otherwise {other}."
    )


def sources(core: Path = CORE, endings: str = "c") -> list[Path]:
    """The files to compile, without such hidden ones as editors leave.

    The FMU wrapper is among them, so that the one library is also the binary of every FMU.
    """
    folders = core, core.parent.parent / WRAPPER
    found = (path for folder in folders for path in folder.glob(f"[!.]*.[{endings}]"))
    return sorted(found, key=lambda path: path.name)


def library_name(core: Path = CORE) -> str:
    """The name of this machine's library of the C as it is now.

    It holds a digest, so a stale library is never found, and a loaded one is never replaced.
    """
    here, digest = host(), hashlib.sha256(" ".join(FLAGS).encode())
    for path in sources(core, "ch"):
        digest.update(b"\0%b\0%b" % (os.fsencode(path.name), path.read_bytes().replace(b"\r", b"")))
    return f"{STEM}-{here.tag}-{digest.hexdigest()[:16]}{here.suffix}"


def build(folder: Path, core: Path = CORE) -> Path:
    """This machine's library of the C in `core`, made in `folder` unless it is there already."""
    folder.mkdir(parents=True, exist_ok=True)
    with _turn(folder):
        while not (output := folder / library_name(core)).exists():
            with _scratch(output) as draft:
                compile(sources(core), draft)
                if output.name == library_name(core):  # or the C was edited meanwhile
                    # On Windows this leaves alone what a quicker process may be loading.
                    with suppress(FileExistsError):
                        draft.rename(output)
        for old in set(folder.glob(f"{STEM}-{host().tag}-*")) - {output}:
            with suppress(OSError):  # on Windows, while it is loaded
                old.unlink()
    return output


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Wait for other processes that build in `folder`.

    This only saves work, so it is done without on Windows, where zig's cache shares the work, and
    on file systems that have no locks.
    """
    if sys.platform == "win32":
        yield
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX)
            yield
        finally:
            with suppress(OSError):  # closing is not enough if the process has forked
                fcntl.flock(handle, fcntl.LOCK_UN)
            os.close(handle)
