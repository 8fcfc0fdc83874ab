"""Time `read_data` beside pandas' `read_csv`, which is told each file's form beforehand."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from flowsheet import read_data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[250_000, 1_000_000])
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
                began = time.process_time()
                data = read_data(path)
                between = time.process_time()
                pd.read_csv(path, index_col=0, parse_dates=bool(form), **form)
                ours, theirs = between - began, time.process_time() - between
            assert (data.to_pandas().to_numpy() == values).all()
            print(f"{rows:>9,} rows, {name}: {ours:.2f} s, {ours / theirs:.1f} times pandas' time")


if __name__ == "__main__":
    main()
