"""An FMU on other platforms, from its sources, and in importers other than FMPy."""

import json
import os
import shutil
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from importer import Importer, unpacked
from plants import lag
from pytest import approx

from examples import fill_and_drain, wood_berry
from flowsheet import ModelError, Step
from flowsheet.exchange.fmu import binaries
from flowsheet.integrator import toolchain

IN_PYFMI = """
import json, sys, pyfmi
fmu = pyfmi.load_fmu(sys.argv[1], log_level=0)
for name, value in json.loads(sys.argv[2]).items():
    fmu.set(name, value)
options = {"ncp": 20, "result_handling": "memory", "silent_mode": True}
result = fmu.simulate(final_time=600, options=options)
print(json.dumps({name: list(result[name]) for name in sys.argv[3:]}))
"""
IN_OMSIMULATOR = """
oms_newModel("m")
oms_addSystem("m.root", oms_system_wc)
oms_addSubModel("m.root.column", "column.fmu")
oms_addSubModel("m.root.tank", "tank.fmu")
oms_addSubModel("m.root.lag", "lag.fmu")
oms_addConnection("m.root.tank.tank.h", "m.root.lag.u.u")
oms_setResultFile("m", "result.csv")
oms_setStopTime("m", 600)
oms_setFixedStepSize("m.root", 10)
oms_instantiate("m")
oms_setReal("m.root.tank.tank.area", 2)
oms_setReal("m.root.lag.u.tau", 10)
oms_initialize("m")
oms_setReal("m.root.column.column.reflux", 0.001)
oms_simulate("m")
oms_terminate("m")
oms_delete("m")
"""


@pytest.mark.parametrize(
    ("version", "folders"),
    [
        (2, ["aarch64-linux", "darwin64", "linux64", "win64"]),
        (3, ["aarch64-darwin", "aarch64-linux", "x86_64-darwin", "x86_64-linux", "x86_64-windows"]),
    ],
)
def test_each_binary_goes_where_the_standard_says(version, folders, tmp_path, monkeypatch):
    def built(name):  # the head of a Mach-O file, with its processor
        return struct.pack("<3I", 0xFEEDFACF, 0x0100000C if "aarch" in name else 0x01000007, 0)

    monkeypatch.setattr(binaries, "_built", built)
    monkeypatch.setattr(binaries, "_host", lambda: "x86_64-linux")
    path = tmp_path / "lag.fmu"
    lag().compile().to_fmu(path, version=version, platforms=["all", "aarch64-linux"])
    with zipfile.ZipFile(path) as archive:
        files = {n.split("/")[1]: n for n in archive.namelist() if n.startswith("binaries")}
        assert sorted(files) == folders
        assert {Path(name).name for name in files.values()} == {"lag.so", "lag.dll", "lag.dylib"}
        if version == 2:
            both = archive.read(files["darwin64"])
            assert struct.unpack_from(">II", both) == (0xCAFEBABE, 2)
            for k, name in enumerate(["x86_64", "aarch64"]):
                cpu, _, at, size, power = struct.unpack_from(">5I", both, 8 + 20 * k)
                assert (both[at : at + size], at % 2**power) == (built(name), 0)
                assert struct.pack("<I", cpu) == built(name)[4:8]


def test_other_platforms_need_ziglang(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(ModelError, match=r"`\w+-darwin` was not made.*-m pip install ziglang"):
        lag().compile().to_fmu(tmp_path / "lag.fmu", platforms="macos")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_the_sources_build_and_agree_with_the_standard_s_headers(version, tmp_path):
    if not (compiler := toolchain.system_compiler()):
        pytest.skip("the system has no C compiler")
    folder = unpacked(lag(u=1).compile().to_fmu(tmp_path / "lag.fmu", version=version))
    (files,) = fmpy.read_model_description(folder).buildConfigurations[0].sourceFileSets
    (binary,) = folder.glob("binaries/*/*")
    binary.unlink()
    headers = Path(fmpy.__file__).parent / "c-code"
    for options in (
        ["-shared", "-fPIC", *files.sourceFiles, "-lm", "-o", binary],
        [
            "-fsyntax-only",
            f"-I{headers}",
            f"-DFMI{version}_FUNCTION_PREFIX=lag_",
            f"fmi{version}.c",
        ],
    ):
        subprocess.run([*compiler, "-Werror", *options], cwd=folder / "sources", check=True)
    with Importer(folder) as fmu:
        fmu.start().step(1)
        assert fmu["u.x"] == approx(1 - np.exp(-1))


@pytest.mark.slow
def test_in_pyfmi(tmp_path):
    """Which has no co-simulation in FMI 3."""
    if not (python := os.environ.get("PYFMI_PYTHON")):
        pytest.skip("PYFMI_PYTHON does not name a Python that has PyFMI")
    model, names = fill_and_drain.build(), ["tank.h", "tank.spill", "valve.F"]
    values = {"tank.area": 0.5, "valve.opening": 0.1}
    command = [python, "-I", "-c", IN_PYFMI, model.to_fmu(tmp_path / "tank.fmu")]
    done = subprocess.run(
        [*command, json.dumps(values), *names], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    run = model.simulate(np.linspace(0, 600, 21), values=values)
    assert run.final["tank.spill"] > 0
    found = json.loads(done.stdout.splitlines()[-1])
    assert found == {name: approx(run[name], abs=1e-9) for name in names}


@pytest.mark.slow
def test_three_plants_together_in_omsimulator(tmp_path):
    if not shutil.which("OMSimulator"):
        pytest.skip("OMSimulator is not installed")
    column = wood_berry.build()
    for name, model in (
        ("column", column),
        ("tank", fill_and_drain.build()),
        ("lag", lag().compile()),
    ):
        model.to_fmu(tmp_path / f"{name}.fmu")
    (tmp_path / "run.lua").write_text(IN_OMSIMULATOR, encoding="ascii")
    subprocess.run(["OMSimulator", "run.lua"], cwd=tmp_path, check=True)
    found = pd.read_csv(tmp_path / "result.csv").drop_duplicates("time", keep="last")
    run = column.simulate(found["time"].to_numpy(), inputs={"column.reflux": Step(at=0, to=0.001)})
    for name in column.outputs:
        assert [*found[f"m.root.column.{name}"]] == approx(run[name], rel=1e-6, abs=1e-12)
    level, lagged = np.minimum(0.005 * run.t, 1.5), [0]
    for held in level[:-1]:
        lagged.append(held + (lagged[-1] - held) / np.e)
    assert [*found["m.root.tank.tank.h"]] == approx(level)
    assert [*found["m.root.lag.u.x"]] == approx(lagged, abs=1e-7)
