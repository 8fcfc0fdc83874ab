"""Time `read_data` beside pandas' `read_csv`, which is told each file's form beforehand."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import duration, ratio, table
from benchmarks.timing import clock
from flowsheet import read_data


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reading", description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[250_000])
    found = []
    for rows in parser.parse_args().rows:
        values = np.random.default_rng(0).uniform(0, 200, (rows, 3)).round(2)
        stamps = pd.date_range("2026-01-13", periods=rows, freq="s")
        forms = {
            "seconds, commas": (pd.RangeIndex(rows), {}),
            "stamps, decimal commas": (stamps, {"sep": ";", "decimal": ","}),
        }
        for name, (index, form) in forms.items():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "log.csv")
                pd.DataFrame(values, index.rename("time"), list("abc")).to_csv(path, **form)
                began = clock()
                data = read_data(path)
                between = clock()
                pd.read_csv(path, index_col=0, parse_dates=bool(form), **form)
                ours, theirs = between - began, clock() - between
            assert (data.to_pandas().to_numpy() == values).all()
            found.append(
                [f"{rows:,}", name, duration(ours), duration(theirs), ratio(ours / theirs)]
            )
    print(table(["Rows", "Form", "`read_data`", "pandas", "Ours / pandas"], found))


if __name__ == "__main__":
    main()
