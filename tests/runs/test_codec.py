import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from drflow.runs.stages.codec import load, save


def test_nothing_of_row_size_is_kept_in_the_footer(tmp_path):
    rows, path = np.arange(60_000), tmp_path / "stored.parquet"
    labels = [f"Größe {row}" for row in rows]
    columns = {"row": rows, "weight": np.where(rows % 7, rows / 3, np.nan), "flag": rows % 2 == 0, "visit": labels}
    frame = pd.DataFrame(columns | {"beyond_a_double": 2**60 + rows})
    save({"frame": frame, "labels": labels, "after": rows}, path)
    assert pq.read_metadata(path).serialized_size < 5000
    loaded = load(path)
    pd.testing.assert_frame_equal(loaded["frame"], frame, check_exact=True)
    assert loaded["labels"] == labels
    np.testing.assert_array_equal(loaded["after"], rows)
