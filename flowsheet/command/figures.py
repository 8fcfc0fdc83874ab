"""Show the plots that a script leaves open, or save them where there is no display."""

from __future__ import annotations

import sys
from itertools import count
from pathlib import Path

# Marks our own files, which alone a later run may replace.
_MAKER = "flowsheet run"


def show_or_save(stem: str) -> None:
    """Files are named `stem-1.png` and so on, in the working directory."""
    plt = sys.modules.get("matplotlib.pyplot")
    if plt is None or not (figures := [plt.figure(number) for number in plt.get_fignums()]):
        return
    if figures[0].canvas.required_interactive_framework:
        plt.show()
        return
    paths = filter(_is_free, (Path(f"{stem}-{number}.png").absolute() for number in count(1)))
    print()
    for figure, path in zip(figures, paths, strict=False):
        figure.savefig(path, dpi=130, metadata={"Software": _MAKER})
        plt.close(figure)
        print(f"There is no display, so a plot is saved as {path}")


def _is_free(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return not (path.is_symlink() or path.exists())
    with path.open("rb") as file:
        return f"Software\0{_MAKER}".encode() in file.read(512)
