"""Draws the manual's pictures from its own code: `python docs/pictures/draw.py [PAGE.md ...]`.

A picture belongs to the last `python` block above it. A PNG is the figure that the block drew last,
and an SVG is the file of that name that the block saved.
"""

import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import ziamath

HERE = Path(__file__).resolve().parent
README = HERE.parents[1] / "README.md"
CODE_OR_PICTURE = re.compile(
    r"^```python\n(.*?)^```|^!\[[^\n]*\]\(\S*pictures/(\S+)\)", re.DOTALL | re.MULTILINE
)


def save_for_the_readme(names: dict) -> None:
    """The README's example saves no files, so its diagram and equations are saved here."""
    names["plant"].diagram().save("cascade.svg")
    latex = names["model"].equations().latex().replace("[4pt]", "")  # ziamath would print it
    typeset = ziamath.Latex(latex, size=16).svg()
    # A white ground keeps them readable on a dark page.
    Path("equations.svg").write_text(
        typeset.replace("<svg ", '<svg style="background:white" ', 1), encoding="utf-8"
    )


def draw(page: Path) -> None:
    """Run a page as far as its last picture, and keep each picture on the way."""
    items = CODE_OR_PICTURE.findall(page.read_text(encoding="utf-8"))
    last = max((k for k, (_, picture) in enumerate(items) if picture), default=-1)
    names: dict = {"__name__": "__main__"}
    for code, picture in items[: last + 1]:
        if code:
            plt.close("all")
            exec(code, names)
            if page == README:
                save_for_the_readme(names)
        elif picture.endswith(".png"):
            plt.figure(plt.get_fignums()[-1]).savefig(HERE / picture, dpi=100)
        else:
            shutil.copyfile(picture, HERE / picture)


def main() -> None:
    plt.switch_backend("Agg")
    plt.rcParams["figure.figsize"] = 6.4, 3.6
    pages = [Path(page).resolve() for page in sys.argv[1:]]
    for page in pages or [README, *sorted(HERE.parent.rglob("*.md"))]:
        with TemporaryDirectory() as scratch, chdir(scratch):
            draw(page)


if __name__ == "__main__":
    main()
