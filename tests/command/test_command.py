"""The `flowsheet` command, on the examples and on users' own files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import flowsheet
from flowsheet.command import main

ROOT = Path(flowsheet.__file__).parent.parent

PLANT = """\
from flowsheet import Flowsheet
from units import Feed, Liquid, Product, Tank, Valve
water = Liquid("water")
plant = Flowsheet("bath")
tank = Tank("tank", water, area=2)
plant.connect(Feed("tap", water, F=0.01), tank, Valve("plug", water, Cv=1e-4), Product("x", water))
"""
ILL_POSED = PLANT.replace(' Valve("plug", water, Cv=1e-4), Product("x", water)', "")
PLOTS = "import matplotlib.pyplot as plt\nplt.plot([1, 2])\nplt.show()\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words, file=None):
        if file is not None:
            Path("mine.py").write_text(file, encoding="utf-8")
        status = main(words)
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return status, out + err

    return call


def python(*words, **environment):
    env = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"} | environment
    done = subprocess.run([sys.executable, *words], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_example_is_listed_with_its_summary(command):
    listed = dict(line.split(maxsplit=1) for line in command("examples")[1].splitlines())
    assert set(listed) == {path.stem for path in ROOT.glob("examples/*.py")} - {"__init__"}
    assert listed["cascade"] == "Three jacketed CSTRs in series, cooled countercurrently."


def test_version(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("flowsheet ")


@pytest.mark.parametrize(
    ("words", "nearest"),
    [
        (["run", "casade"], "cascade"),
        (["copy", "cst"], "cstr"),
        (["check", "mien.py"], "mine.py"),
        (["reprot"], "report"),
    ],
)
def test_a_wrong_name_offers_the_nearest(command, words, nearest):
    status, said = command(*words, file="")
    assert status
    assert f"Did you mean `{nearest}`" in said


@pytest.mark.parametrize(
    "ending",
    [
        "",
        "main()",
        "if __name__ == '__main__':\n    main()",
        "import sys\nsys.exit(main())",
        "import logging\nlog = logging.getLogger(__name__)",
        "def go():\n    main()\ngo()",
    ],
)
def test_main_runs_once(command, ending):
    assert command("run", "mine.py", file=f"def main():\n    print('ran')\n{ending}") == (
        0,
        "ran\n",
    )


def test_a_plain_script_imports_its_siblings(command):
    Path("study").mkdir()
    Path("study/bath_data.py").write_text("AREA = 2.5")
    Path("study/go.py").write_text(
        "if __name__ == '__main__':\n import bath_data as b; print(b.AREA)"
    )
    assert command("run", "study/go.py") == (0, "2.5\n")


def test_a_file_with_only_build_is_studied(command):
    status, said = command("run", "mine.py", file=f"{PLANT}def build():\n    return plant")
    assert status == 0
    assert "d(tank.h)/dt" in said
    assert "Steady state of bath" in said
    assert Path("mine-1.png").is_file()


def test_plots_replace_only_their_own_files(command):
    Path("mine-1.png").write_text("a photograph")
    for _ in range(2):
        status, said = command("run", "mine.py", file=PLOTS)
        assert status == 0
        assert str(Path("mine-2.png").absolute()) in said
        assert "Warning" not in said
    assert Path("mine-1.png").read_text() == "a photograph"
    assert sorted(map(str, Path().glob("*.png"))) == ["mine-1.png", "mine-2.png"]


@pytest.mark.parametrize(
    "ending",
    [
        "",
        "model = plant.compile()",
        "def build():\n    return plant",
        "def build():\n    return plant.compile()",
    ],
)
def test_check_tells_well_posed_from_ill_posed(command, ending):
    status, said = command("check", "mine.py", file=PLANT + ending)
    assert (status, said.count("bath: well posed")) == (0, 1)
    status, said = command("check", "mine.py", file=ILL_POSED + ending)
    assert status == 1
    assert "bath: does not compile" in said
    assert "tank.outlet" in said


@pytest.mark.parametrize(
    ("file", "words"), [("x = 1", "has no plant"), ("def build(): pass", "returns nothing")]
)
def test_a_file_with_no_plant_is_told_what_to_add(command, file, words):
    status, said = command("check", "mine.py", file=file)
    assert status == 1
    assert words in said


@pytest.mark.parametrize("action", ["run", "check", "report"])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('Tank("t", water, area=-2)', "Error: `t.area` cannot be -2"),
        ('Tank("t", water, aera=2)', "TypeError"),
        ('plant.compile(outputs=["tank.hh"])', "Did you mean `tank.h`"),
        ("x = (1 +", "SyntaxError"),
        ("x = 1 / 0", "ZeroDivisionError: division by zero"),
    ],
)
def test_a_mistake_shows_its_message_and_the_users_line(command, action, line, words):
    status, said = command(action, "mine.py", file=PLANT + line)
    assert status == 1
    assert said.startswith(f"mine.py, line 7:\n    {line}\n")
    assert words in said
    assert str(ROOT) not in said


def test_the_whole_traceback_can_be_had(command):
    with pytest.raises(ZeroDivisionError):
        command("run", "mine.py", "--traceback", file="1 / 0")


@pytest.mark.filterwarnings("default::flowsheet.errors.FlowsheetWarning")
def test_a_warning_is_a_plain_sentence(command):
    status, said = command("run", "mine.py", file=f'{PLANT}Valve("big", water, Cv=12)')
    assert status == 0
    assert said.startswith("Warning (mine.py, line 7): ")
    assert said.count("\n") == 1


def test_a_copy_runs_by_itself_and_overwrites_nothing(command):
    assert command("copy", "linear_plant")[0] == 0
    assert python("linear_plant.py").count("Linear model") == 1
    assert command("run", "linear_plant.py")[1].count("Linear model") == 1
    status, said = command("copy", "cascade", "mine.py", file="precious")
    assert status == 1
    assert "exists" in said
    assert Path("mine.py").read_text() == "precious"


def test_a_copy_takes_its_data_along_and_keeps_a_users_own(command):
    Path("study").mkdir()
    assert command("copy", "heater_fit", "study/mine.py")[0] == 0
    assert Path("study/heater_fit.csv").read_text(encoding="utf-8").startswith("Synthetic data")
    Path("study/heater_fit.csv").write_text("precious")
    assert "left as it is" in command("copy", "heater_fit", "study")[1]
    assert Path("study/heater_fit.csv").read_text() == "precious"


def test_a_report_overwrites_only_when_told_to(command):
    Path("mine.html").write_text("precious")
    assert command("report", "mine.py", file=ILL_POSED)[0] == 1
    assert command("report", "mine.py", "-o", "mine.py")[0] == 1
    assert (Path("mine.html").read_text(), Path("mine.py").read_text()) == ("precious", ILL_POSED)
    assert command("report", "mine.py", "-o", "mine.html", "--measures", "L/s", file=PLANT)[0] == 0
    assert "F = 10 L/s" in Path("mine.html").read_text(encoding="utf-8")


def test_users_folders_and_an_ascii_console_break_nothing(command):
    for folder in "examples", "units":
        Path(folder).mkdir()
        Path(folder, "__init__.py").write_text("raise RuntimeError('not the library')")
    assert "well posed" in python("-m", "flowsheet", "check", "cascade")
    Path("units/extra.py").write_text("NAME = 'A → B at 5 m³, α'", encoding="utf-8")
    Path("mine.py").write_text(
        f"{PLANT}import examples.cascade\nfrom units.extra import NAME\nprint(NAME)"
    )
    said = python("-m", "flowsheet", "run", "mine.py", PYTHONIOENCODING="ascii")
    assert said == "A -> B at 5 m^3, alpha\n"


def test_a_sweeps_workers_import_the_library_beside_a_units_file(tmp_path):
    (tmp_path / "units.py").write_text("HOUR = 3600\n")
    (tmp_path / "study.py").write_text(
        """
import math
from casadi import fmax
from flowsheet import Flowsheet
from units import Batch, Liquid, Reaction

plant = Flowsheet("batch")
pot = plant.add(Batch("pot", Liquid("b", ["A"]), [Reaction("r", "A ->", k=1)], V=1, c0={"A": 1}))
A = pot.c["A"]

def task(model, case):
    return Liquid(case).name if case else model.simulate(1, until=fmax(math.sqrt(A), 0) > A)

print(*plant.compile().sweep(task, ["found", ""], n_jobs=2))
"""
    )
    command = [sys.executable, "-m", "flowsheet", "run", str(tmp_path / "study.py")]
    printed = subprocess.check_output(command, text=True, timeout=120)
    assert printed.startswith("found An expression in `pot.c[A]` applies `math.exp`")
