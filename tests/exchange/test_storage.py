"""What is saved, or was pickled by the first release, comes back whole."""

import bz2
import datetime as dt
import enum
import functools
import gzip
import io
import json
import lzma
import math
import os
import pickle
import random
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path, PurePosixPath, PureWindowsPath

import casadi
import numpy as np
import pandas as pd
import pytest
import studies
from hypothesis import given
from hypothesis import strategies as st
from plants import every_operation, lag, sketched
from pytest import approx

import examples
from flowsheet import (
    Equation,
    Flowsheet,
    FlowsheetError,
    FlowsheetWarning,
    ModelError,
    SolveError,
    der,
    load,
    save,
)
from flowsheet.compiler import nodes
from flowsheet.exchange.storage import expressions, refusals, results, standard
from units import Arrhenius

PICKLES = Path(__file__).with_name("format1")
EXAMPLES = sorted(p.stem for p in Path(examples.__file__).parent.glob("[a-z]*.py"))
fresh = functools.cache(studies.results)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.flowsheet"


@pytest.fixture(params=["saved", "pickled", "pickled, then saved"])
def stored(request, path):
    def opened(name):
        item = fresh()[name] if request.param == "saved" else load(PICKLES / f"{name}.pickle")
        if request.param != "pickled":
            save(path, item)
            item = load(path)
        return item

    return opened


def test_a_model(stored):
    model = stored("model")
    assert (model.name, model.states, model.inputs) == ("plant", ("lag.x",), ("lag.u",))
    assert model.simulate(1).final["lag.x"] == approx(3 - 3 * math.exp(-2))
    assert model.steady_state({"lag.u": "400 cm/s"})[studies.Lag("lag").x] == approx(2)
    assert str(model.equations()) == "d(lag.x)/dt = lag.u - 2*lag.x"
    assert ">lag<" in model.diagram()
    with pytest.raises(SolveError, match="upper limit is 10 m"):
        model.simulate(5, values={"lag.u": 40})


def test_points_and_branches(stored):
    point, best, branch = stored("point"), stored("optimum"), stored("branch")
    assert (point["lag.x"], point.stable, point.balance("lag.store").outflow) == approx((3, 1, 6))
    assert (best["lag.x"], best.measure("lag.x")) == (approx(400), "cm")
    assert best.active_limits == ("`lag.u` ≤ 8 m/s",)
    assert branch["lag.x"] == approx(branch["lag.u"] / 2)
    assert branch["lag.u"][[0, -1]] == approx([6, 6.5])
    assert branch.stable.all()


def test_runs(stored):
    run, stopped = stored("run"), stored("stopped")
    assert run["lag.x"] == approx(4 - np.exp(-2 * np.maximum(run.t - 1, 0)))
    assert run.at(1.2345)["lag.x"] == approx(4 - math.exp(-2 * 0.2345))
    assert run.balances()["lag.store"].inflow == approx(6 + 4 * 8)
    assert (stopped.t[-1], stopped.events[0].name) == (approx(500 * math.log(2)), "until")
    assert stopped.at(123.4)["lag.x"] == approx(3000 - 3000 * math.exp(-2 * 0.1234))


def test_events_dead_time_and_a_loop(stored):
    clock, names = stored("clock"), ["clock.rung", "clock.late", "clock.root"]
    for run in clock["run"], clock["model"].simulate(2):
        assert [(e.t, e.name) for e in run.events] == [(approx(1), "clock.ring")]
        assert [run.final[name] for name in names] == approx([1, 1.5, 2])
        assert [run.at(0.875)[name] for name in names[:2]] == approx([0, 0.375])
        assert run.at(0.4)["clock.root"] == approx(1)
    stepper = clock["stepper"]
    assert stepper.step(0.125)["clock.late"] == approx(0.875)
    point = stepper.step(0.625)
    assert [point[name] for name in names] == approx([1, 1.5, 2])
    assert [event.t for event in stepper.events] == approx([1])


def test_a_run_that_changed_its_states(stored):
    run = stored("pendulum")
    assert run["bob.x"][-1] < -0.5
    for point in *(run.at(t) for t in run.t), run.at(0.7):
        speed_squared = point["bob.u"] ** 2 + point["bob.v"] ** 2
        assert speed_squared == approx(-2 * 9.81 * point["bob.y"], abs=1e-5)


def test_linear_results(stored):
    linear, found = stored("linear"), stored("analyses")
    assert (linear.A.toarray().item(), linear.time) == (approx(-120), "min")
    assert linear[studies.Lag("lag").x, "lag.u"].gain() == approx(0.5)
    assert (found["gain"]["p.y", "p.u"], found["gain"]["p.z", "p.u"]) == approx((2, 1))
    assert np.asarray(found["step"]) == approx([0, 0, 2 - 2 / math.e])
    assert found["step"].t.tolist() == [0, 1, 11]
    assert np.asarray(found["response"]) == approx([2 * np.exp(-0.1j) / (1 + 1j)])
    assert [(mode.pole, mode.states) for mode in found["modes"]] == [(-2, ("lag.x",))]
    assert found["margins"].gain_crossover == approx(3**0.5 / 10)
    w = math.tau / found["ultimate"].period
    assert w + math.atan(10 * w) == approx(math.pi)
    assert (*found["fopdt"], found["fopdt"].dead_time) == approx((2, 10, 1, 1))
    assert found["settings"] == approx({"gain": 2.5, "Ti": 8, "Td": None})
    assert str(found["function"]) == "2 exp(-1 s) / (10 s + 1)"
    assert str(found["functions"]["p.z", "p.u"]) == "1 / (10 s + 1)"


def test_what_is_printed(stored):
    equations, jacobians = stored("equations")
    assert str(equations.to_sympy()["lag.x"]) == "lag.u - 2*lag.x"
    assert jacobians.A[0, 0] == -2
    assert (stored("check").ok, stored("check").states) == (True, ("lag.x",))
    assert "x = 3 m" in stored("diagram")._repr_svg_()


def test_terms(stored):
    terms = stored("terms")
    assert (terms["audit"]["lag.store"].inflow, terms["audit"].worst < 1e-6) == (approx(38), True)
    assert (terms["balance"].holdup, terms["balance"].inflow) == approx((3, 6))
    assert terms["performance"].offset == approx(math.exp(-8), rel=1e-3)


@pytest.mark.parametrize("beside_dask", [False, True])
def test_errors(stored, beside_dask):
    errors = load(PICKLES / "errors_beside_dask.pickle") if beside_dask else stored("errors")
    overflow, misnamed, division = errors
    assert isinstance(overflow, SolveError)
    assert overflow.partial.t[-1] == approx(math.log(2) / 2, rel=1e-4)
    assert (isinstance(misnamed, KeyError), "Did you mean" in str(misnamed)) == (True, True)
    assert repr(division) == "ZeroDivisionError('division by zero')"


def test_signals_and_plain_values(stored):
    settings, model = stored("settings"), fresh()["model"]
    expected = {"signal": [6, 2, 2.5, 8], "sine": [6, 7, 6 - 0.5**0.5, 6], "table": [1, 1, 3, 3]}
    for name, values in expected.items():
        run = model.simulate([0, 1, 2.5, 4], inputs={"lag.u": settings[name]})
        assert run["lag.u"] == approx(values)
    assert settings["plain"] == [None, True, 1 + 2j, math.inf, {1, 2}, range(3), 0.5, b"\x00"]


@pytest.mark.parametrize("protocol", [0, 2, 5, None])
def test_results_saved_together_share_their_model(protocol, path):
    save(path, fresh())
    study = load(path if protocol is None else PICKLES / f"protocol{protocol}.pickle")
    assert study["point"]._system is study["run"]._system is study["model"]._system
    assert study["run"].at(1.2345)["lag.x"] == approx(4 - math.exp(-2 * 0.2345))
    assert study["linear"].poles() == approx([-120])
    assert study["analyses"]["functions"]["p.y", "p.u"].dead_time == 1
    assert study["analyses"]["modes"][0].pole == -2


def test_what_other_libraries_put_in_a_pickle(path):
    pytest.importorskip("pandas", minversion="3", reason="the pickle holds a table of pandas 3")
    found, model = load(PICKLES / "foreign.pickle"), fresh()["model"]
    assert found["table"]["lag.x"][2.0] == approx(4 - math.exp(-2))
    assert found["series"]["lag.x"] == approx(3)
    assert found["channels"]["p.y", "p.u"][11] == approx(2 - 2 / math.e)
    assert found["laws"][0] == Arrhenius(1e9, E_over_R=8750)
    save(path, [found["logged"], found["measured"]])
    for signal, values in zip(load(path), ([7, 8], [6, 8]), strict=True):
        assert model.simulate([1, 60], inputs={"lag.u": signal})["lag.u"] == approx(values)


def test_pickles_in_a_row_are_all_returned(path):
    path.write_bytes(b"".join((PICKLES / f"{n}.pickle").read_bytes() for n in ("point", "check")))
    point, check = load(path)
    assert (point["lag.x"], check.ok) == (approx(3), True)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_the_same_plant_after_loading(name, path):
    model = __import__(f"examples.{name}", fromlist=["build"]).build()
    point = model.evaluate()
    save(path, [model, point])
    again, same_point = load(path)
    assert (repr(again), repr(again.check())) == (repr(model), repr(model.check()))
    assert dict(same_point) == dict(point)
    assert dict(again.evaluate()) == approx(dict(point), rel=1e-12)
    assert again.evaluate().derivatives == approx(point.derivatives, rel=1e-9)
    assert again.diagram() == model.diagram()


def test_chosen_states_stay(path):
    relations = lambda s: [Equation("x", der(s.x), -s.x), Equation("y", s.y, 2 * s.x)]  # noqa: E731
    save(path, sketched(relations, x=1, y=None).compile(states=["u.y"]))
    assert load(path).evaluate().derivatives == approx({"u.y": -2})


@pytest.mark.parametrize("saved", [False, True])
def test_states_that_are_derivatives_stay(saved, path):
    """`der(x)` names both an unknown and a derivative, and either can be the state."""
    save(path, studies.second_order())
    model, check, *runs = load(path if saved else PICKLES / "second_order.pickle")
    assert str(model.check()).replace(" ties ", " tie ") == str(check).replace(" ties ", " tie ")
    for run, height in zip(runs, (-0.8, -0.28), strict=True):
        assert run._system is model._system
        for point in run.final, run.at(0.7):
            speed_squared = point["der(bob.x)"] ** 2 + point["der(bob.y)"] ** 2
            assert speed_squared == approx(2 * 9.81 * (height - point["bob.y"]), abs=1e-5)


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_of_any_protocol_may_begin_with_anything(protocol, path):
    for item in ["x" * 5000, 1.5], (0.5,) * 2000, {"a": [1]}, "text", 3.5, None:
        path.write_bytes(pickle.dumps(item, protocol))
        assert load(path) == item
    path.write_bytes(pickle.dumps(np.arange(3.0), protocol))
    assert load(path).tolist() == [0, 1, 2]


class Runaway(Exception):
    pass


class Mode(enum.Enum):
    FAST = "fast"


@pytest.mark.parametrize("protocol", [0, 2, 5])
@pytest.mark.parametrize("module", [b"test_storage", b"gone_missing"])
def test_an_error_of_any_class_keeps_its_words(module, protocol, path):
    hot = Runaway("too hot")
    hot.mode = Mode.FAST
    hot.add_note("in case 3")
    errors = [np.linalg.LinAlgError("singular"), hot, Runaway("too fast", Mode.FAST), 1.5]
    path.write_bytes(pickle.dumps(errors, protocol).replace(b"test_storage", module))
    *errors, number = load(path)
    words = ["LinAlgError: singular", "Runaway: too hot", "Runaway: ('too fast', '<Mode>')"]
    assert [(type(e), str(e)) for e in errors] == [(FlowsheetError, text) for text in words]
    assert (errors[1].__notes__, number) == (["in case 3"], 1.5)
    path.write_bytes(pickle.dumps([Mode.FAST], protocol).replace(b"test_storage", module))
    with pytest.raises(ModelError, match=r"names `\w+\.Mode`"):
        load(path)


def test_dates_and_paths_come_back_equal(path):
    noon = dt.datetime(2024, 5, 6, 12, 0, 1, 5)
    east = noon.replace(tzinfo=dt.timezone(dt.timedelta(hours=2)))
    items = [noon, east, noon.date(), east.timetz(), {dt.timedelta(-1, 2, 3): Path("a/b.csv")}]
    items += [PureWindowsPath("C:/a"), PurePosixPath("/a"), slice(1, None), bytearray(b"a")]
    items += [pd.Timestamp("2024-05-06 12:00:00.000000001"), pd.Timedelta("90 min")]
    items += [np.datetime64("2024-05-06")]
    path.write_bytes(pickle.dumps(items))
    save(path, load(path))
    assert repr(load(path)) == repr(items)


def test_a_path_that_was_pickled_on_another_system(path):
    for kind in b"WindowsPath", b"PosixPath":
        path.write_bytes(b"cpathlib\n" + kind + b"\np0\n(Vruns\nVa.csv\ntR.")
        assert load(path) == Path("runs/a.csv")


@pytest.mark.parametrize("protocol", [0, 2, 4])
@pytest.mark.parametrize("picklers", [[0, 0, 0, 0], [0, 1, 2, 3], [0, 0, 1, 1]])
def test_pickles_of_one_pickler_or_several(picklers, protocol, path):
    cases = [{"flow": np.arange(k + 1.0), "name": "case"} for k in range(4)]
    with path.open("wb") as file:
        writers = [pickle.Pickler(file, protocol) for _ in picklers]
        for k, case in zip(picklers, cases, strict=True):
            writers[k].dump(case)
    assert repr(load(path)) == repr(cases)


def test_pickles_that_can_be_read_in_two_ways(path):
    path.write_bytes(pickle.dumps(["a"], 4) + pickle.dumps(["x", "y", "x"], 4))
    with pytest.warns(FlowsheetWarning, match="one `Pickler`"):
        assert load(path) == [["a"], ["x", "y", "x"]]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file(module, path, monkeypatch):
    save(path, fresh()["point"])
    for whole in path.read_bytes(), (PICKLES / "point.pickle").read_bytes():
        path.write_bytes(module.compress(whole))
        assert load(path)["lag.x"] == approx(3)
    monkeypatch.setattr(refusals, "LARGEST_FILE", 10_000)
    for content, words in [
        (module.compress(whole)[:-20], "is cut off"),
        (module.compress(b"t,x"), "is not a flowsheet file"),
        (module.compress(pickle.dumps(bytes(20_000))), "is too large"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ModelError, match=words):
            load(path)


def test_every_operation_is_stored():
    symbols, whole = every_operation()
    table = nodes.NodeTable(2)
    (roots,) = table.add([whole], symbols)
    again = expressions.rebuild(expressions.table_fields(table), symbols)
    assert casadi.is_equal(again[table.numbers(roots).tolist()], whole, 2)


plain = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["$", "a", 1, (2, "b"), None]), inner)
    ),
    max_leaves=8,
)


@given(item=plain)
def test_plain_values_come_back_equal(item, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "plain"
    save(path, item)
    assert repr(load(path)) == repr(item)


def test_arrays_come_back_equal(path):
    table = np.arange(6.0).reshape(2, 3)
    arrays = [table.T, table[:, ::2], table.astype(">i2"), table * 1j, np.array(["a", "βγ"])]
    arrays += [np.zeros((0, 3)), np.array(2.5), np.array([1, "a", None], object), table > 2]
    save(path, arrays)
    for found, array in zip(load(path), arrays, strict=True):
        assert np.array_equal(found, array)
        assert found.flags.writeable


def entries(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, changes):
    content = entries(path) | changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in content.items():
            archive.writestr(name, data)


def test_a_file_names_no_module_and_opens_without_its_units(path):
    save(path, fresh())
    content = b"".join(entries(path).values())
    assert [word for word in (b"flowsheet.", b"studies", b"casadi") if word in content] == []
    script = "import flowsheet, sys; print(flowsheet.load(sys.argv[1])['point']['lag.x'])"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert float(done.stdout) == approx(3)


def test_numbers_find_their_places_by_name(path):
    """As when a later compiler orders its unknowns otherwise, or has others."""
    save(path, fresh()["point"])
    contents = json.loads(entries(path)["contents.json"])
    assert contents["plants"][0]["slots"] == ["lag.u", "lag.x", "der(lag.x)"]
    contents["plants"][0]["slots"] = ["lag.x", "lag.u", "gone"]
    rewrite(path, {"contents.json": json.dumps(contents)})
    point = load(path)
    assert (point["lag.x"], point["lag.u"], point.derivatives["lag.x"]) == approx((6, 3, -9))


@pytest.mark.parametrize(
    ("item", "words"),
    [
        ({"a": [1, Flowsheet("p")]}, r"`item\['a'\]\[1\]` is a `Flowsheet`.*plant.compile"),
        (lambda: 1, "`item` is a `function`"),
        ({casadi.SX.sym("x"): 1}, "symbol's name"),
        (np.zeros(1, [("a", float)]), "NumPy array"),
    ],
)
def test_a_refused_save_leaves_the_old_file(item, words, path):
    save(path, "old")
    with pytest.raises(ModelError, match=words):
        save(path, item)
    assert (load(path), os.listdir(path.parent)) == ("old", [path.name])


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_an_interrupted_save_leaves_the_old_file(failure, path, monkeypatch):
    def fail(_):
        raise failure

    save(path, "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ModelError if isinstance(failure, OSError) else KeyboardInterrupt):
        save(path, "new")
    assert (load(path), os.listdir(path.parent)) == ("old", [path.name])


def test_wrong_paths(path):
    for call in lambda p: save(p, 1), load:
        with pytest.raises(ModelError, match="is not a file"):
            call(path.parent)
        with pytest.raises(ModelError, match=r"No such file|not found|cannot find"):
            call(path / "deeper")
        with pytest.raises(ModelError, match=r"name of a file, but it is a `Model`"):
            call(lag().compile())


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, "text")
    return stream.getvalue()


@pytest.mark.parametrize(
    "content", [b"t,x\n0,1\n", b"\x89PNG\r\n", zipped("xl/workbook.xml"), b"("]
)
def test_a_foreign_file(content, path):
    path.write_bytes(content)
    with pytest.raises(ModelError, match="is not a flowsheet file"):
        load(path)


def test_a_newer_file(path):
    save(path, 1)
    rewrite(path, {"flowsheet.json": '{"format": 3}', "contents.json": "of another kind"})
    with pytest.raises(ModelError, match=r"is newer.*format 3.*Upgrade"):
        load(path)


def test_a_file_past_the_limit(path, monkeypatch):
    save(path, np.zeros(1_000_000))
    assert path.stat().st_size < 100_000
    for limit in 1_000_000, 100:
        monkeypatch.setattr(refusals, "LARGEST_FILE", limit)
        with pytest.raises(ModelError, match="is too large"):
            load(path)
    with pytest.raises(ModelError, match="was not written: it is too large"):
        save(path, np.zeros(100))
    monkeypatch.setattr(refusals, "LARGEST_FILE", 2000)
    with pytest.raises(ModelError, match="is too large"):
        load(PICKLES / "model.pickle")  # only its plant, once unpacked


@pytest.mark.parametrize("format", [1, 2])
def test_a_file_that_is_cut_off_anywhere(format, path):
    save(path, fresh()["run"])
    whole = (PICKLES / "run.pickle" if format == 1 else path).read_bytes()
    for size in {*range(60), *range(0, len(whole), 7), *range(len(whole) - 30, len(whole))}:
        path.write_bytes(whole[:size])
        with pytest.raises(ModelError, match="is cut off"):
            load(path)


@pytest.mark.parametrize("format", [1, 2])
def test_damage_at_random(format, path):
    """Format 2 has checksums, so what opens is right. A pickle has none, but is never run."""
    save(path, fresh()["run"])
    whole, draw = (PICKLES / "run.pickle" if format == 1 else path).read_bytes(), random.Random(0)
    refused = 0
    for _ in range(400):
        damaged, at = bytearray(whole), draw.randrange(len(whole))
        damaged[at : at + draw.choice([0, 1, 1, 1, 9])] = draw.randbytes(draw.choice([1, 1, 1, 5]))
        path.write_bytes(damaged)
        try:
            run = load(path)
        except ModelError as error:
            assert path.name in str(error)
            refused += 1
        else:
            assert format == 1 or run.to_pandas().equals(fresh()["run"].to_pandas())
    assert refused > 300


class Call:
    def __init__(self, function, *arguments):
        self.reduced = function, arguments

    def __reduce__(self):
        return self.reduced


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_pickle_runs_no_code_at_any_depth(depth, path):
    made = path.with_name("made")
    content = pickle.dumps(Call(os.mkdir, str(made)))
    if depth == 2:
        content = pickle.dumps(("", content))
    if depth:
        packed = pickle.dumps(zlib.compress(content), 3)[2:-1]
        content = b"\x80\x03cflowsheet.analysis.numeric.packing\nunpack\n(N" + packed + b"NNtR."
    path.write_bytes(content)
    with pytest.raises(ModelError, match=r"names `\w+\.mkdir`, which `load` does not open"):
        load(path)
    assert not made.exists()


def test_a_pickle_cannot_reach_through_what_it_may_name(path):
    path.write_bytes(pickle.dumps(Call(getattr, np.zeros(1), "tofile")))
    with pytest.raises(ModelError, match="is damaged"):
        load(path)


def test_the_manual_names_every_kind():
    page = (Path(__file__).parents[2] / "docs/reference/file-format.md").read_text(encoding="utf-8")
    assert [kind for kind in [*results.KINDS, *standard.BUILDERS] if f"`{kind}`" not in page] == []


def test_a_table_of_another_pandas(path):
    path.write_bytes(pickle.dumps(Call(pd.RangeIndex, *range(9))))
    with pytest.raises(ModelError, match="another version of pandas"):
        load(path)
