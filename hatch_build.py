"""The build hook: compile the C core into a wheel, or in place for an editable install."""

from __future__ import annotations

import importlib.util
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ZIGLANG = "ziglang>=0.15,<0.18"  # capped, as zig's releases may change how it is called
ROOM = "flowsheet/integrator"

# By its path, because importing the package needs dependencies that a build does not have.
_spec = importlib.util.spec_from_file_location(
    "toolchain", Path(__file__).parent / ROOM / "toolchain.py"
)
assert _spec and _spec.loader
toolchain = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(toolchain)


class CoreHook(BuildHookInterface):  # type: ignore[type-arg]  # its parameters vary by release
    def dependencies(self) -> list[str]:
        with _plain_errors():
            return [ZIGLANG] if _target() or not toolchain.system_compiler() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        with _plain_errors():
            if version == "editable":
                toolchain.build(toolchain.CORE / toolchain.BUILD)
                return
            target = _target()
            platform = target or toolchain.host()
            self._scratch = tempfile.TemporaryDirectory()
            library = Path(self._scratch.name, toolchain.STEM + platform.suffix)
            toolchain.compile(toolchain.sources(), library, target)
        place = f"{ROOM}/{toolchain.CORE.name}/{toolchain.PREBUILT}/{library.name}"
        build_data["force_include"][str(library)] = place
        build_data.update(tag=f"py3-none-{platform.tag}", pure_python=False)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if version != "editable":
            self._scratch.cleanup()


def _target() -> Any:
    """The platform that FLOWSHEET_PLATFORM names, if it is set."""
    name = os.environ.get("FLOWSHEET_PLATFORM")
    return toolchain.platform_named(name) if name else None


@contextmanager
def _plain_errors() -> Iterator[None]:
    """End with the message alone, which a traceback would bury."""
    try:
        yield
    except toolchain.BuildError as error:
        raise SystemExit(f"flowsheet's C core could not be built. {error}") from None
