"""An FMU keeps to the standard: its description, calling sequence, states and errors."""

import ctypes
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from casadi import sqrt
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from importer import ERROR, Importer, unpacked
from plants import brine, lag, line, sketched
from pytest import approx

import units as u
from flowsheet import Equation, Flowsheet, Limit, ModelError, SolveError, der
from flowsheet.command import main
from flowsheet.exchange.fmu.encoding import sealed

NAMES = ["tank.h", "tank.T", "late.output", "LC.output"]


@cache
def pumped():
    """With a limit to break, a loop, a dead time, a sampler and an event."""
    fluid = brine()
    tank = u.Tank("tank", fluid, area=2, h0=1, T0=300)
    pump, valve = u.Pump("pump", fluid, F=0.01), u.Valve("valve", fluid, Cv=1e-4)
    plant = line(u.Feed("feed", fluid, F=0.01, T=320), tank, pump, valve, u.Product("out", fluid))
    late = plant.add(u.DeadTime("late", tank.T, tau=3))
    plant.add(u.PID("LC", tank.h, setpoint=2, gain=1, Ti=10, dt=0.5))
    plant.add(u.OnOff("cold", late.output, on_below=301, off_above=302))
    return plant.compile(inputs=["feed.F", "pump.F"], outputs=[*NAMES, "valve.inlet.p"])


@pytest.fixture(scope="module", params=[2, 3])
def folder(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("50% für #1") / "1 Rührkessel.fmu"
    return unpacked(pumped().to_fmu(path, version=request.param))


@pytest.fixture
def fmu(folder):
    with Importer(folder) as made:
        yield made


def refusal(fmu, call):
    with pytest.raises(FMICallException) as caught:
        call()
    assert (caught.value.status, fmu.logged[-1][0]) == (ERROR, ERROR)
    return fmu.logged[-1][1]


def test_the_description_has_the_measures_limits_starts_and_feedthrough(fmu):
    level, flow, period = (fmu.variables[name] for name in ("tank.h", "feed.F", "LC.dt"))
    assert validate_fmu(str(fmu.folder) + ".fmu") == []
    assert fmu.description.coSimulation.modelIdentifier == "plant_1_Ruhrkessel"
    assert (level.causality, level.unit, level.min, level.start) == ("output", "m", "0.0", "1.0")
    assert (flow.causality, flow.unit, flow.start) == ("input", "m^3/s", "0.01")
    assert (period.causality, period.variability) == ("parameter", "fixed")
    pascal = next(x.baseUnit for x in fmu.description.unitDefinitions if x.name == "Pa")
    assert (pascal.kg, pascal.m, pascal.s, pascal.factor) == (1, -1, -2, 1)
    answers = {x.variable.name: [v.name for v in x.dependencies] for x in fmu.description.outputs}
    assert (answers["tank.h"], "pump.F" in answers["valve.inlet.p"]) == ([], True)


def test_instances_run_side_by_side(folder):
    def level(flow):
        with Importer(folder) as fmu:
            return fmu.start({"feed.F": flow}).run(np.arange(41) / 4, ["tank.h"])["tank.h"][-1]

    with Importer(folder), ThreadPoolExecutor(4) as pool:
        assert list(pool.map(level, [0, 0.01, 0.03, 0.05])) == approx([0.95, 1, 1.1, 1.2])


def test_a_reset_forgets_all(fmu):
    first = fmu.start().run([0, 4, 40], NAMES)
    fmu.set({"feed.F": 0.5, "LC.gain": 9})
    fmu.step(1)
    fmu.fmu.terminate()
    fmu.fmu.reset()
    np.testing.assert_equal(fmu.start().run([0, 4, 40], NAMES), first)


def test_a_state_gives_the_same_bits_again_and_in_another_instance(fmu, folder):
    moves, times = {6: {"feed.F": 0.03}}, [4, 6, 8.2, 40]
    plain = fmu.start().run(times, NAMES, moves)
    fmu.fmu.reset()
    fmu.start().step(4)
    saved = fmu.save()
    first = fmu.run(times, NAMES, moves)
    fmu.restore(saved)
    np.testing.assert_equal(fmu.run(times, NAMES, moves), first)
    np.testing.assert_allclose([*first.values()], [*plain.values()], rtol=1e-7)
    content, t = fmu.to_bytes(saved)
    with Importer(folder) as other:
        other.restore(other.from_bytes(content, t))
        np.testing.assert_equal(other.run(times, NAMES, moves), first)
        for damaged in content[:-8], content[:5], content[:-1] + b"\x01", bytes(len(content)):
            assert "damaged" in refusal(other, lambda: other.from_bytes(damaged, t))  # noqa: B023


def test_a_failure_names_the_variable_and_can_be_gone_back_on(fmu):
    fmu.start().step(10)
    saved = fmu.save()
    fmu.set({"pump.F": 0.03})
    message = refusal(fmu, lambda: fmu.step(500))
    assert message.startswith("At t = 110 s, `tank.h` falls below what it may be")
    assert "`tank.volume` takes out more than is there, with `feed.F` = 0.01 m^3/s" in message
    assert fmu.get(["time", "tank.h"]) == approx([10, 1])
    assert "after an error" in refusal(fmu, lambda: fmu.step(1))
    fmu.restore(saved)
    fmu.step(500)
    assert fmu["tank.T"] == approx(320 - 20 * np.exp(-510 / 200))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.step(1), "DoStep` may not be called before the initialization"),
        (lambda f: f.start().fmu.exitInitializationMode(), "not be called after the init"),
        (lambda f: (f.start().fmu.terminate(), f.step(1)), "has been terminated"),
        (lambda f: f.start().step(0), "length must be positive"),
        (lambda f: f.start().step(np.nan), "length must be positive"),
        (lambda f: f.start().fmu.doStep(5, 1), "cannot begin at t = 5 s: the FMU is at 0 s"),
        (lambda f: f.start(stopTime=2).step(3), "would pass the stop time of 2 s"),
        (lambda f: f.start().step(1e12), "`LC.sample` would tick 2e+12 times"),
        (lambda f: f.set({"tank.area": 0}), "`tank.area` cannot be 0 m^2: it must be positive"),
        (lambda f: f.set({"valve.opening": 2}), "cannot be 2: its upper limit is 1"),
        (lambda f: f.set({"feed.F": np.inf}), "`feed.F` cannot be set to what is no finite"),
        (lambda f: f.set({"tank.V": 1}), "`tank.V` cannot be set: it is a variable"),
        (lambda f: f.start().set({"tank.h": 2}), "`tank.h` can be set only before the start"),
        (lambda f: f.start().set({"LC.dt": 2}), "`LC.dt` can be set only before the start"),
        (lambda f: f.start({"cold.on_below": 400}), "`cold.band` is broken"),
        (lambda f: f.fmu.getBoolean([0]), "has no variables of that type"),
        (lambda f: (f.fmu.getReal if f.is_2 else f.fmu.getFloat64)([2**32 - 1]), "No variable"),
        (lambda f: f.fmu.setDebugLogging(True, ["logAll"]), "no log category named `logAll`"),
    ],
)
def test_a_wrong_call_is_an_error(fmu, call, words):
    assert words in refusal(fmu, lambda: call(fmu))
    fmu.fmu.reset()
    assert fmu.start()["tank.h"] == 1


@pytest.mark.parametrize(
    ("relation", "words"),
    [
        (lambda s: Equation("law", s.y, sqrt(1 - s.x)), "`u.law` gives `u.y` no finite value"),
        (lambda s: Equation("law", s.y**2, 1 - s.x), "no solution was found for `u.y`"),
    ],
)
def test_what_has_no_value_is_an_error_when_it_is_read(relation, words, tmp_path):
    model = sketched(lambda s: [Equation("x", der(s.x), 1), relation(s)], x=0, y=1).compile()
    with Importer(model.to_fmu(tmp_path / "plant.fmu")) as fmu:
        fmu.start().step(2)
        assert fmu["u.x"] == approx(2)
        assert words in refusal(fmu, lambda: fmu["u.y"])


def test_a_user_s_text_stays_text(tmp_path):
    def relations(s):
        yield Equation("x", der(s.x), 1)
        yield Limit("top", 1 - s.x, "100%s %n full, see #r1#")

    plant = sketched(relations, x=0)
    plant.name = '<a & "b">'
    with Importer(plant.compile().to_fmu(tmp_path / "plant.fmu")) as fmu:
        assert fmu.description.modelName == plant.name
        assert "100%s %n full, see ##r1##" in refusal(fmu, lambda: fmu.start().step(2))


def test_a_damaged_plant_file_is_refused_or_harmless(tmp_path):
    """Also where its checksum is right. The sanitizers watch this in CI."""
    folder = unpacked(pumped().to_fmu(tmp_path / "plant.fmu", version=3))
    file, fmu, random = folder / "resources/plant.bin", Importer(folder), np.random.default_rng(0)
    whole, refused = file.read_bytes(), 0
    for content in b"", whole[:-8], whole[:99] + b"?" + whole[100:], sealed(whole[16:-8]):
        file.write_bytes(content)
        with pytest.raises(Exception, match="instantiate"), fmu:
            pass
        assert "`plant.bin` is damaged" in fmu.logged[-1][1]
    words = np.frombuffer(whole, "<i4")
    for at in random.choice(np.flatnonzero((words[4:] > 0) & (words[4:] < 9999)) + 4, 100):
        wrong = struct.pack("<i", random.choice([-1, 0, words[at] + 1, 2**31 - 1]))
        file.write_bytes(sealed(whole[16 : 4 * at] + wrong + whole[4 * at + 4 :]))
        try:
            with fmu:
                fmu.start({"feed.T": 330}).get(NAMES)
        except Exception:
            refused += 1
    assert refused > 30
    file.write_bytes(whole)
    fmu.description.guid = "another"
    with pytest.raises(Exception, match="instantiate"), fmu:
        pass
    assert "description is not that of the plant" in fmu.logged[-1][1]


def test_null_pointers_and_other_forms_of_uri(tmp_path):
    fmu = Importer(lag().compile().to_fmu(tmp_path / "a b.fmu"))
    library = ctypes.CDLL(str(next(fmu.folder.glob("binaries/*/a_b.*"))))
    uri = (fmu.folder / "resources").as_uri()
    library.fmi2Instantiate.restype = ctypes.c_void_p

    def instance(location, kind=1):
        place, guid = location and location.encode(), fmu.description.guid.encode()
        return ctypes.c_void_p(library.fmi2Instantiate(None, kind, guid, place, None, 0, 0))

    assert not any([instance(None), instance(uri + "/none"), instance(uri, kind=0)])
    for form in "file:/", "file://localhost/":
        made = instance(uri.replace("file:///", form) + "/")
        assert made
        assert library.fmi2GetReal(made, None, ctypes.c_size_t(1), None) == ERROR
        library.fmi2FreeInstance(made)
    assert library.fmi2Reset(None) == library.fmi2GetFMUstate(None, None) == ERROR
    library.fmi2FreeInstance(None)


@pytest.mark.parametrize(
    ("name", "options", "error", "words"),
    [
        ("plant.py", {}, ModelError, "ends in `.fmu`.*Try `plant.fmu`"),
        ("no/plant.fmu", {}, ModelError, "cannot be written"),
        ("plant.fmu", {"version": 1}, ModelError, "2 or 3, but it is 1"),
        ("plant.fmu", {"platforms": ["windos"]}, ModelError, "Did you mean `windows`"),
        ("plant.fmu", {"values": {"tank.are": 1}}, ModelError, "Did you mean `tank.area`"),
        ("plant.fmu", {"values": {"cold.on_below": 400}}, SolveError, "`cold.band` is broken"),
    ],
)
def test_a_wrong_export_writes_nothing(name, options, error, words, tmp_path):
    with pytest.raises(error, match=words):
        pumped().to_fmu(tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_plant_with_no_states(tmp_path):
    plant = Flowsheet("static")
    plant.add(u.Noise("noise", sigma=1, dt=1, seed=5))
    path = plant.compile().to_fmu(tmp_path / "plant.fmu", version=3)
    assert validate_fmu(str(path)) == []
    with Importer(path) as fmu:
        found = fmu.start().run([0, 1, 2.5], ["noise.output"])["noise.output"]
    assert found == approx(plant.compile().simulate([0, 1, 2.5])["noise.output"])


def test_the_command_needs_no_compiler_and_repeats_itself(tmp_path, monkeypatch, capsys):
    from examples import cstr

    model = cstr.build()
    wanted = model.to_fmu(tmp_path / "cstr.fmu", version=3, start=model.steady_state()).read_bytes()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("subprocess.run", None)
    assert main(["export", "cstr", "--version", "3", "--steady"]) == 0
    assert (tmp_path / "cstr.fmu").read_bytes() == wanted
    assert main(["export", "cstr", "-o", "two.fmu"]) == 0
    assert "two.fmu, in FMI 2.0" in capsys.readouterr().out
    assert {"sources/fmi2.c", "sources/core.h"} < {*zipfile.ZipFile("two.fmu").namelist()}
