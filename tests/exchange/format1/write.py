"""Wrote the pickles beside it, with commit 4345c77 and `studies.py` on the path.

They stand for what users stored with that release, so they are never written again.
"""

import pickle
from pathlib import Path

from studies import results, second_order


def write(name, item, protocol=pickle.DEFAULT_PROTOCOL):
    Path(__file__).with_name(f"{name}.pickle").write_bytes(pickle.dumps(item, protocol))


if __name__ == "__main__":
    found = results()
    for name, item in found.items():
        write(name, item)
    write("second_order", second_order())
    for protocol in 0, 2, 5:
        together = {name: found[name] for name in ("model", "point", "run", "linear", "analyses")}
        write(f"protocol{protocol}", together, protocol)

    import pandas as pd
    import pint
    from tblib import pickling_support

    from flowsheet import Step, Table
    from units import Antoine, Arrhenius

    pickling_support.install()  # as importing Dask does
    write("errors_beside_dask", [error.with_traceback(None) for error in found["errors"]])
    foreign = {
        "table": found["run"].to_pandas("lag.x"),
        "series": found["point"].to_pandas(),
        "channels": found["analyses"]["step"].to_pandas(),
        "logged": Table(pd.Series([6.0, 8.0], pd.to_timedelta([0, 2], unit="s"))),
        "laws": (
            Arrhenius(1e9, E_over_R=8750),
            Antoine(6.9, 1211, 220.8, pressure="mmHg", temperature="degC"),
        ),
        "measured": Step(at=pint.get_application_registry().Quantity(1, "min"), by=2),
    }
    write("foreign", foreign)
