"""An FMU's XML: modelDescription.xml in either version, and the buildDescription.xml of FMI 3."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from flowsheet.errors import ModelError
from flowsheet.exchange.fmu.plant_file import RTOL, PlantFile
from flowsheet.exchange.fmu.variables import Variable
from flowsheet.measures import dimension
from flowsheet.numeric.system import System

CATEGORIES = {
    "logEvents": "The plant's events",
    "logStatusWarning": "What stands, but is probably not what was meant",
    "logStatusError": "Why a call has failed",
}
BASE_UNITS = "kg", "m", "s", "A", "K", "mol", "cd"
UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML, or in a name of FMI's


def model_description(
    system: System, plant: PlantFile, version: int, identifier: str, sources: Sequence[str]
) -> bytes:
    """What an importer knows of the plant."""
    state = "FMUstate" if version == 2 else "FMUState"
    root = Element(
        "fmiModelDescription",
        {
            "fmiVersion": f"{version}.0",
            "modelName": UNWRITABLE.sub(" ", system.flat.sketch.name),
            "guid" if version == 2 else "instantiationToken": plant.token,
            "generationTool": "flowsheet",
            "variableNamingConvention": "flat",  # as `c[A]` is no structured name
        },
    )
    abilities = ["canHandleVariableCommunicationStepSize", f"canGetAndSet{state}"]
    abilities += [f"canSerialize{state}", *["canNotUseMemoryManagementFunctions"] * (version == 2)]
    interface = SubElement(
        root, "CoSimulation", {"modelIdentifier": identifier} | dict.fromkeys(abilities, "true")
    )
    if version == 2:
        SubElement(interface, "SourceFiles").extend(Element("File", name=n) for n in sources)
    measures = ["s", *(system.measures[variable.slot] for variable in plant.variables)]
    SubElement(root, "UnitDefinitions").extend(_units(measures))
    SubElement(root, "LogCategories").extend(
        Element("Category", name=name, description=text) for name, text in CATEGORIES.items()
    )
    SubElement(root, "DefaultExperiment", startTime="0", tolerance=repr(RTOL))
    listed = SubElement(root, "ModelVariables")
    time = {"name": "time", "valueReference": "0", "causality": "independent"}
    listed.append(_real(version, time | {"variability": "continuous"}, {"unit": "s"}))
    listed.extend(_variable(system, v, k, version) for k, v in enumerate(plant.variables, 1))
    root.append(_structure(plant.variables, version))
    return _written(root)


def build_description(identifier: str, sources: Sequence[str]) -> bytes:
    """How an importer builds the sources."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identifier)
    files = SubElement(configuration, "SourceFileSet", language="C99")
    files.extend(Element("SourceFile", name=name) for name in sources)
    return _written(root)


def _units(measures: Iterable[str]) -> Iterable[Element]:
    for name in dict.fromkeys(measure.removeprefix("delta_") for measure in measures):
        if (powers := dimension(name)) is None:
            continue
        unit = Element("Unit", name=name)
        # The standard has only whole powers, so m^3/(s*Pa^0.5) is known by its name alone.
        if all(base in BASE_UNITS and power.denominator == 1 for base, power in powers.items()):
            SubElement(unit, "BaseUnit", {base: str(power) for base, power in powers.items()})
        yield unit


def _variable(system: System, variable: Variable, reference: int, version: int) -> Element:
    if UNWRITABLE.search(variable.name):
        raise ModelError(
            f"The name {variable.name!r} cannot stand in an FMU, as it holds a control character. "
            "Give that quantity another."
        )
    common = {
        "name": variable.name,
        "valueReference": str(reference),
        "causality": variable.causality,
        "variability": variable.variability,
        "initial": variable.initial,
    }
    measure, low, high = (x[variable.slot] for x in (system.measures, system.low, system.high))
    # "Positive" is a limit of the least number above zero, which some parsers refuse.
    figures = {"min": low * (low != math.ulp(0)), "max": high, "start": variable.start}
    own = {
        "unit": measure.removeprefix("delta_"),
        "relativeQuantity": "true" * measure.startswith("delta_"),
        **{key: repr(float(x)) for key, x in figures.items() if x is not None and math.isfinite(x)},
    }
    return _real(version, *({key: x for key, x in part.items() if x} for part in (common, own)))


def _real(version: int, common: dict[str, str], own: dict[str, str]) -> Element:
    if version == 3:
        return Element("Float64", common | own)
    element = Element("ScalarVariable", common)
    SubElement(element, "Real", own)
    return element


def _structure(variables: Sequence[Variable], version: int) -> Element:
    """FMI 3 speaks of a variable by its reference, and FMI 2 by its position, which is one more."""
    root, shift = Element("ModelStructure"), int(version == 2)
    key = "index" if version == 2 else "valueReference"
    outputs, unknowns = [], []
    for number, variable in enumerate(variables, 1 + shift):
        if variable.causality == "output":
            inputs = " ".join(str(reference + shift) for reference in variable.feedthrough)
            outputs.append({key: str(number), "dependencies": inputs})
            unknowns += [{key: str(number)}] * (variable.initial != "exact")
    for tag, entries in ("Output", outputs), ("InitialUnknown", unknowns):
        if version == 3:
            root.extend(Element(tag, entry) for entry in entries)
        elif entries:
            SubElement(root, f"{tag}s").extend(Element("Unknown", entry) for entry in entries)
    return root


def _written(root: Element) -> bytes:
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode() + b"\n"
