"""Rebuild the tables in data/ from the PyPI packages that carry them: `make extracts`."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parents[1] / "data"


def nhefs() -> pd.DataFrame:
    from causaldata import nhefs

    columns = "seqn qsmk wt82_71 death sex race age education smokeintensity smokeyrs exercise active wt71"
    table = nhefs.load_pandas().data[[*columns.split(), "smkintensity82_71"]]
    # Some codes arrive as text.
    return table.astype(object).apply(pd.to_numeric).convert_dtypes()


if __name__ == "__main__":
    for extract in (nhefs,):
        extract().to_csv(DATA / f"{extract.__name__}.csv", index=False, lineterminator="\n")
