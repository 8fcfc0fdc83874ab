"""`to_fmu`: put the description, the plant, the binaries and the sources in one archive."""

from __future__ import annotations

import os
import re
import unicodedata
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowsheet.compiler.pipeline import collector_paused
from flowsheet.errors import ModelError
from flowsheet.exchange.fmu.binaries import binaries, chosen
from flowsheet.exchange.fmu.description import build_description, model_description
from flowsheet.exchange.fmu.plant_file import plant_file
from flowsheet.exchange.paths import as_path, replacing
from flowsheet.integrator import toolchain
from flowsheet.numeric.system import System

LONGEST_IDENTIFIER = 40  # it is part of a path, which Windows keeps short


def to_fmu(
    system: System,
    path: Any,
    version: Any,
    start: Mapping[Any, Any] | None,
    values: Mapping[Any, Any] | None,
    platforms: Any,
) -> Path:
    """Write an FMU. The arguments are those of `Model.to_fmu`."""
    target = as_path(path, "to_fmu(path)")
    if target.suffix.lower() != ".fmu":
        raise ModelError(
            f"The name of an FMU ends in `.fmu`, so `{target}` will not do. Try "
            f"`{target.stem or 'plant'}.fmu`."
        )
    if str(version) not in ("2", "3", "2.0", "3.0"):
        raise ModelError(f"`version` is that of FMI, 2 or 3, but it is {version!r}.")
    version, identifier, others = int(float(version)), _identifier(target.stem), chosen(platforms)
    unwanted = "fmi3.c" if version == 2 else "fmi2.c"
    sources = {
        f.name: f.read_bytes() for f in toolchain.sources(endings="ch") if f.name != unwanted
    }
    compiled = [name for name in sources if name.endswith(".c")]
    if version == 3:
        sources["buildDescription.xml"] = build_description(identifier, compiled)
    with collector_paused():
        plant = plant_file(system, start, values)
        description = model_description(system, plant, version, identifier, compiled)
    files = {"modelDescription.xml": description, "resources/plant.bin": plant.content}
    for folder, contents in (
        ("binaries", binaries(identifier, version, others)),
        ("sources", sources),
    ):
        files |= {f"{folder}/{name}": content for name, content in contents.items()}
    _write(target, files)
    return target


def _identifier(stem: str) -> str:
    """The name of the binary, which must be one that C allows."""
    letters = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[A-Za-z0-9]+", letters))
    return (name if name[:1].isalpha() else f"plant_{name}")[:LONGEST_IDENTIFIER].rstrip("_")


def _write(target: Path, files: Mapping[str, bytes]) -> None:
    """With no dates, so that the same plant gives the same bytes."""
    try:
        with (
            replacing(Path(os.path.realpath(target))) as file,
            zipfile.ZipFile(file, "w") as archive,
        ):
            for name, content in files.items():
                entry = zipfile.ZipInfo(name)
                entry.create_system = 3  # Unix, whose permissions follow
                entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    except OSError as error:
        raise ModelError(f"`{target}` cannot be written: {error.strerror or error}.") from error
