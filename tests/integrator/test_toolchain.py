"""The core is built when it is needed and only then, and a failure names its fix."""

import ctypes
import importlib.util
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pytest

from flowsheet import FlowsheetError
from flowsheet.integrator import library as loader
from flowsheet.integrator import toolchain
from flowsheet.integrator.toolchain import BuildError

ROOT = Path(__file__).parents[2]
SOURCE = """#include "answer.h"
#ifdef _WIN32
__declspec(dllexport)
#else
__attribute__((visibility("default")))
#endif
int answer(void) { return ANSWER; }
"""
unix = pytest.mark.skipif(sys.platform == "win32", reason="Windows always uses zig")


def set_answer(core, value):
    (core / "answer.h").write_bytes(f"#define ANSWER {value}\n".encode())


def write_core(core):
    core.mkdir(parents=True)
    (core / "answer.c").write_bytes(SOURCE.encode())
    set_answer(core, 42)
    return core


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def new_run():
    loader._load.cache_clear()
    return loader.library()


def forbidden(*arguments):
    raise AssertionError("nothing should be compiled")


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A library whose answer is 42. A test that asks for it is skipped without a compiler."""
    core = write_core(tmp_path_factory.mktemp("compiled") / "core")
    output = core / f"answer{toolchain.host().suffix}"
    try:
        toolchain.find_compiler()
    except BuildError as error:
        pytest.skip(str(error))
    toolchain.compile(toolchain.sources(core), output)
    return output


@pytest.fixture
def core(tmp_path, monkeypatch):
    """A tiny core in place of the real one, which has not been loaded yet."""
    core = write_core(tmp_path / "a checkout" / "flowsheet" / "integrator" / "core")
    monkeypatch.setattr(toolchain, "CORE", core)
    monkeypatch.setattr(loader, "_load", cache(loader._load.__wrapped__))
    monkeypatch.delenv("FLOWSHEET_CORE", raising=False)
    return core


@pytest.fixture
def no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)


def test_the_first_run_builds_and_the_next_does_not(compiled, core, monkeypatch):
    assert loader.library().answer() == 42
    assert names(core / "build") == [toolchain.library_name(core)]
    monkeypatch.setattr(toolchain, "find_compiler", forbidden)
    assert new_run().answer() == 42


def test_an_edit_is_built_whatever_its_date(compiled, core):
    assert new_run().answer() == 42
    set_answer(core, 43)
    os.utime(core / "answer.h", (1e9, 1e9))
    assert new_run().answer() == 43
    if sys.platform != "win32":  # which cannot delete a loaded library
        assert names(core / "build") == [toolchain.library_name(core)]


def test_dates_line_ends_and_other_files_make_nothing_stale(core):
    before = toolchain.library_name(core)
    (core / "answer.c").write_bytes(SOURCE.replace("\n", "\r\n").encode())
    (core / "notes.txt").touch()
    (core / ".#answer.c").touch()
    assert toolchain.library_name(core) == before
    (core / "more.c").touch()
    assert toolchain.library_name(core) != before


def test_an_edit_during_a_build_is_not_kept_under_the_old_name(core, monkeypatch):
    def compile_while_editing(sources, output):
        set_answer(core, 43)
        output.touch()

    monkeypatch.setattr(toolchain, "compile", compile_while_editing)
    built = toolchain.build(core / "build", core)
    assert names(core / "build") == [built.name] == [toolchain.library_name(core)]


def test_processes_that_start_together(compiled, core):
    # The loader alone, without the package's slow imports.
    (core.parents[1] / "show").mkdir()
    for name in "errors.py", "show/spelling.py", "integrator/library.py", "integrator/toolchain.py":
        shutil.copy(ROOT / "flowsheet" / name, core.parents[1] / name)
    (core.parents[1] / "__init__.py").touch()
    script = """
from flowsheet.integrator.library import library
print("ready", flush=True)
input()
print(library().answer())
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", script]
    runs = [subprocess.Popen(command, cwd=core.parents[2], text=True, **pipes) for _ in range(4)]
    assert [run.stdout.readline() for run in runs] == ["ready\n"] * 4
    assert not (core / "build").exists()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda run: run.communicate("\n"), runs)) == [("42\n", "")] * 4
    assert names(core / "build") == [toolchain.library_name(core)]


def test_threads_that_start_together(compiled, core):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: loader.library(), range(4)))) == 1


def test_losing_the_race_to_another_process(core, monkeypatch):
    def lose(sources, output):
        output.touch()
        (core / "build" / output.name).touch()

    monkeypatch.setattr(toolchain, "compile", lose)
    built = toolchain.build(core / "build", core)
    assert names(core / "build") == [built.name]


def test_a_read_only_checkout_builds_in_the_cache(compiled, core, tmp_path, monkeypatch):
    monkeypatch.setattr(loader, "_writable", lambda folder: False)  # modes do not bind root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert new_run().answer() == 42
    assert not (core / "build").exists()
    assert len(list(tmp_path.glob("cache/flowsheet/*/*"))) == 1
    monkeypatch.setattr(toolchain, "find_compiler", forbidden)
    assert new_run().answer() == 42
    monkeypatch.setenv("XDG_CACHE_HOME", str(core / "answer.c"))
    with pytest.raises(FlowsheetError, match="writable, or set XDG_CACHE_HOME"):
        new_run()


def test_an_installed_wheel_never_builds(compiled, core, monkeypatch):
    monkeypatch.setattr(toolchain, "find_compiler", forbidden)
    (core / "prebuilt").mkdir()
    with pytest.raises(FlowsheetError, match="Install flowsheet again"):
        new_run()
    shutil.copy(compiled, core / "prebuilt" / f"flowsheet_core{compiled.suffix}")
    set_answer(core, 43)
    assert new_run().answer() == 42


def test_a_chosen_library_takes_the_place_of_the_core(compiled, core, monkeypatch):
    monkeypatch.setenv("FLOWSHEET_CORE", str(core / "missing"))
    with pytest.raises(FlowsheetError, match=r"Set FLOWSHEET_CORE to .* or unset it"):
        new_run()
    monkeypatch.setenv("FLOWSHEET_CORE", str(compiled))
    assert new_run().answer() == 42
    assert not (core / "build").exists()


def test_importing_builds_and_loads_nothing():
    script = """
import sys
seen = []
def watch(event, arguments):
    if event in ("subprocess.Popen", "ctypes.dlopen") and "flowsheet_core" in str(arguments):
        seen.append(event)
sys.addaudithook(watch)
import flowsheet, units
from flowsheet.integrator import library
print(seen, library._load.cache_info().misses)
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input="", capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "[] 0\n", done.stderr


def test_a_failed_build_quotes_the_compiler_and_leaves_nothing(compiled, core):
    set_answer(core, "misspelt")
    with pytest.raises(FlowsheetError, match=r"(?s)misspelt.*If you changed the C, correct it"):
        loader.library()
    assert names(core / "build") == []
    set_answer(core, 44)
    assert loader.library().answer() == 44


def test_having_no_compiler_names_the_fix(core, no_compiler, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(FlowsheetError, match="-m pip install ziglang"):
        loader.library()
    with pytest.raises(BuildError, match="Building for win_arm64 needs ziglang"):
        toolchain.find_compiler(toolchain.platform_named("win_arm64"))


def test_zig_stands_in_and_builds_for_a_baseline_processor(no_compiler, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name == "ziglang")
    for target in None, *toolchain.PLATFORMS.values():
        command = toolchain.find_compiler(target)
        assert {"ziglang", "-mcpu=baseline", (target or toolchain.host()).triple} <= set(command)


@unix
@pytest.mark.parametrize("broken", ["false", "true", "no-such-compiler", "'cc"])
def test_a_broken_compiler_is_passed_over(broken, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    usual = toolchain.system_compiler()
    monkeypatch.setenv("CC", broken)
    assert toolchain.system_compiler() == usual


@unix
def test_cc_comes_first_and_may_have_arguments(core, monkeypatch):
    if not (usual := toolchain.system_compiler()):
        pytest.skip("the system has no C compiler")
    monkeypatch.setenv("CC", " ".join([*usual, "-DFROM_CC=7"]))
    set_answer(core, "FROM_CC + FROM_FLAGS")
    output = core / f"answer{toolchain.host().suffix}"
    toolchain.compile([core / "answer.c"], output, flags=["-DFROM_FLAGS=1"])
    assert ctypes.CDLL(str(output)).answer() == 8


@pytest.mark.parametrize(
    ("tag", "triple", "spellings"),
    [
        ("win_amd64", "x86_64-windows-gnu", "win-amd64 Windows-x86_64 win_x64"),
        ("win_arm64", "aarch64-windows-gnu", "windows_aarch64"),
        ("macosx_11_0_x86_64", "x86_64-macos.11.0", "macos_x86_64 darwin-amd64"),
        ("macosx_11_0_arm64", "aarch64-macos.11.0", "osx-arm64 macosx-14.0-arm64"),
        ("manylinux_2_17_x86_64", "x86_64-linux-gnu.2.17", "linux-x86-64 manylinux2014_x86_64"),
        ("manylinux_2_17_aarch64", "aarch64-linux-gnu.2.17", "linux_arm64 manylinux_2_28_aarch64"),
    ],
)
def test_the_names_of_a_platform(tag, triple, spellings):
    for name in tag, *spellings.split():
        assert toolchain.platform_named(name)[:2] == (tag, triple)


@pytest.mark.parametrize(
    "name",
    [
        *("win32", "linux", "musllinux_1_2_x86_64", "macosx_11_0_universal2"),
        *("macosx_10_9_x86_64", "manylinux_2_5_x86_64", "manylinux1_x86_64"),
    ],
)
def test_another_platform_is_refused_with_the_choices(name):
    with pytest.raises(BuildError, match=rf"`{name}`. The choices are `win_amd64`, .*aarch64`"):
        toolchain.platform_named(name)
