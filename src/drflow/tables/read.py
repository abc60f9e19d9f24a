"""Reading a data file."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from drflow.errors import InputError


def read_arrow(path: Path) -> pa.Table:
    import pyarrow.csv
    import pyarrow.parquet

    if not path.is_file():
        raise InputError(f"There is no data file {str(path)!r}. Check the path.")
    try:
        if path.suffix.lower() == ".parquet":
            return pyarrow.parquet.read_table(path)
        if path.suffix.lower() == ".csv":
            options = pyarrow.csv.ConvertOptions(null_values=["", "NA", "N/A", "NaN", "."], strings_can_be_null=True)
            return pyarrow.csv.read_csv(path, convert_options=options)
    except pa.ArrowException as error:
        raise InputError(f"Cannot read {path.name}: {error}. Save it again as CSV or Parquet.") from None
    raise InputError(f"Cannot read {path.name}: save it as .csv or .parquet.")


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a data file as the workflow does."""
    return read_arrow(Path(path)).to_pandas()
