"""Draws the README's pictures from the README's own code: `python docs/pictures/draw.py`."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import ziamath

HERE = Path(__file__).parent


def main() -> None:
    readme = (HERE.parents[1] / "README.md").read_text(encoding="utf-8")
    names: dict = {}
    exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], names)
    names["plant"].diagram().save(HERE / "cascade.svg")
    plt.gcf().savefig(HERE / "response.png", dpi=100)
    latex = names["model"].equations().latex().replace("[4pt]", "")  # ziamath would print it
    typeset = ziamath.Latex(latex, size=16).svg()
    # A white ground keeps them readable on a dark page.
    (HERE / "equations.svg").write_text(
        typeset.replace("<svg ", '<svg style="background:white" ', 1)
    )


if __name__ == "__main__":
    main()
