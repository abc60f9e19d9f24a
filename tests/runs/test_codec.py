import json

import numpy as np
import pandas as pd
import pyarrow as pa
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


def test_a_file_with_its_content_in_the_footer_still_opens(tmp_path):
    content = [{"array": [2], "dtype": "int64", "number": 0}, {"frame": [["estimate", "float64", [0.5]]]}]
    table = pa.table({"value": [3.0, 4.0]}, metadata={"drflow": json.dumps({"format": 1, "content": content})})
    pq.write_table(table, tmp_path / "stored.parquet")
    array, frame = load(tmp_path / "stored.parquet")
    assert (array.tolist(), frame["estimate"].tolist()) == ([3, 4], [0.5])
