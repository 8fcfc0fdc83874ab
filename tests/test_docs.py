"""The manual's code runs, and what it shows as output is what that code prints."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

import examples
import flowsheet

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = sorted(p.stem for p in Path(examples.__file__).parent.glob("[a-z]*.py"))


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names, printed = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, ""
    for kind, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            exec(compile(block, page.name, "exec"), names)
            printed = words(capsys.readouterr().out)
        elif kind == "output":
            for part in block.split("…"):
                assert words(part) in printed
    for name in [name for name in names if name.startswith("test_")]:
        names[name]()
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", re.sub(r"`[^`]*`", "", text)):
        assert (page.parent / target).exists(), target


def test_the_contents_list_every_page():
    contents = (ROOT / "docs/README.md").read_text(encoding="utf-8")
    paths = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"]({path})" not in contents] == ["README.md"]


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    classes = "Flowsheet", "Model", "Point", "Trajectory", "Branch", "Unit", "SubFlowsheet"
    members = [
        name
        for owner in classes
        for name, member in inspect.getmembers(getattr(flowsheet, owner))
        if not name.startswith("_") and getattr(member, "__module__", "") != "collections.abc"
    ]
    assert [
        name
        for name in [*flowsheet.__all__, *members]
        if not re.search(rf"`\.?{name}\b", reference)
    ] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example(name, capsys):
    import matplotlib.pyplot as plt

    example = importlib.import_module(f"examples.{name}")
    report = example.build().check()
    assert (report.problems, report.cautions) == ([], [])
    example.main()
    assert not re.search(r"\bnan\b", capsys.readouterr().out)
    assert plt.get_fignums()
