"""The same cells mean the same in every container and column type."""

import shutil
import zipfile
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from helpers import ROOT, assert_same_numbers, said

import drflow
from drflow.data.tables import merging
from drflow.data.tables.table import Table


def trial(seed=0, size=150):
    rng = np.random.default_rng(seed)
    age, sex = rng.integers(20, 80, size).astype(float), rng.choice(["female", "male", "Male"], size, p=[0.5, 0.4, 0.1])
    arm = np.where(rng.random(size) < age / 100, "drug", "placebo")
    y = (10 + 2 * (arm == "drug") + age / 10 + rng.normal(size=size)).round(2)
    y[:6], y[6:12] = np.nan, [-9, -8, 999.9] * 2
    home = [f"{at // 25 + 1}.{at % 25 + 1}" for at in range(size)]
    return pd.DataFrame({"home": home, "age": age, "sex": sex, "arm": arm, "y": y}).astype(
        dict.fromkeys(["home", "sex", "arm"], object)
    )


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/trial.csv", frame.to_csv(index=False))
        archive.writestr("export/README.txt", "A trial")
        archive.writestr("__MACOSX/export/._trial.csv", "")


def in_parts(frame, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for part, start in enumerate(range(0, len(frame), 13)):
        frame[start : start + 13].to_parquet(path / f"part-{part}.parquet", index=False)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", na_rep="NA"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.astype({"sex": "category", "arm": "category"}).to_feather(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"sex": "category"})),
    "rda": lambda frame, path: rdata.write_rda(path, {"trial": frame}),
    "zip": zipped,
    "folder": in_parts,
}


def stored(frame, container, folder, **options):
    WRITERS[container](frame, folder / f"trial.{container}")
    return drflow.read_table(folder / f"trial.{container}", **options)


def effect(frame, **keys):
    keys = {"outcome": "y", "treatment": "arm", "covariates": ["age", "sex"], "cluster": "home"} | keys
    return drflow.point_treatment(frame, estimators="aipw", **keys)


@pytest.mark.parametrize("container", WRITERS)
def test_the_same_cells_give_the_same_table_notes_and_estimates(container, tmp_path):
    frame = trial(seed=list(WRITERS).index(container))
    found = stored(frame, container, tmp_path)
    pd.testing.assert_frame_equal(found.astype(frame.dtypes), frame, rtol=1e-12)
    result, expected = effect(found), effect(frame)
    assert_same_numbers(result, expected)
    assert result.notes == expected.notes
    assert said(result, "'y' is -9 or -8 or 999.9 in 6 rows")
    declared = drflow.read_table(tmp_path / f"trial.{container}", missing_values={"y": [-9, -8, 999.9]})
    assert_same_numbers(effect(declared), effect(frame.assign(y=frame.y.mask(frame.index < 12))))


@pytest.mark.parametrize("container", WRITERS)
def test_a_row_of_sums_and_rows_to_skip_are_left_out_of_every_container(container, tmp_path):
    frame = trial()[12:].reset_index(drop=True)
    sums = {"home": "Total", "age": frame.age.sum(), "sex": "", "arm": "", "y": frame.y.sum()}
    longer = pd.concat([frame[:2], frame, pd.DataFrame([sums])], ignore_index=True).astype(frame.dtypes)
    result = effect(stored(longer, container, tmp_path, skip_rows=2))
    assert_same_numbers(result, effect(frame))
    assert said(result, "Skipped 1 row of summaries")


@pytest.mark.parametrize("kind", [pa.float32(), pa.decimal128(7, 2), pa.string(), pa.string_view()])
def test_numbers_and_their_codes_are_found_in_every_type(kind, tmp_path):
    frame = trial()
    texts = pa.array([None if np.isnan(y) else f"{y:.2f}" for y in frame.y])
    pq.write_table(pa.table(frame.drop(columns="y")).append_column("y", texts.cast(kind)), tmp_path / "t.parquet")
    assert said(effect(drflow.read_table(tmp_path / "t.parquet")), "{'y': [-9, -8, 999.9]}")
    declared = drflow.read_table(tmp_path / "t.parquet", missing_values={"y": [-9, -8, 999.9]})
    assert_same_numbers(effect(declared), effect(frame.assign(y=frame.y.mask(frame.index < 12))), tolerance=1e-5)


def test_a_data_frame_of_text_is_read_as_a_text_file_is():
    frame = trial()
    assert_same_numbers(effect(frame.assign(y=frame.y.astype(str).fillna("n/a"))), effect(frame))
    assert_same_numbers(effect(frame.set_index("home")), effect(frame))


def test_durations_are_days(tmp_path):
    seconds = [101790.0, 3600.0, np.nan, 90.0]
    frame = pd.DataFrame({"id": range(4), "stay": pd.to_timedelta(seconds, unit="s")})
    for container in ("csv", "parquet"):
        WRITERS[container](frame, tmp_path / f"t.{container}")
    frame.assign(stay=["28:16:30", "1:00:00", "", "00:01:30"]).to_csv(tmp_path / "t.txt", index=False)
    numbers = frame.assign(stay=seconds)
    pyreadstat.write_sav(numbers, tmp_path / "t.sav", variable_format={"stay": "TIME8"})
    pyreadstat.write_sav(numbers, tmp_path / "t.zsav", variable_format={"stay": "DTIME13"})
    pyreadstat.write_xport(numbers, tmp_path / "t.xpt", variable_format={"stay": "HHMM5."})
    milliseconds = numbers.assign(stay=numbers.stay * 1000)
    pyreadstat.write_dta(milliseconds, tmp_path / "t.dta", variable_format={"stay": "%tcHH:MM:SS"})
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        sheet = book.book.create_sheet()
        for row in [
            list(frame),
            *((at, None if np.isnan(t) else timedelta(seconds=t)) for at, t in enumerate(seconds)),
        ]:
            sheet.append(row)
    for path in tmp_path.iterdir():
        table = Table.of_frame(drflow.read_table(path))
        np.testing.assert_allclose(table["stay"] * 86400, seconds, err_msg=path.name)
        assert [note.text for note in table.notes] == ["'stay' is a duration, counted in days."]


def test_a_date_of_r_may_be_in_any_century(tmp_path):
    written = rdata.conversion.convert_python_to_r_data(pd.DataFrame({"day": [2932896, -150000, np.inf], "x": 1.0}))
    written.object.value[0].attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes(
        {"class": "Date"}
    )
    written.object.value[0].info.attributes = written.object.value[0].info.object = True
    rdata.unparser.unparse_file(tmp_path / "t.rds", written)
    days = Table.of_frame(drflow.read_table(tmp_path / "t.rds"))["day"]
    assert list(days.add_categories("-").fillna("-")) == ["9999-12-31", "1559-04-26", "-"]


def test_the_classes_of_r():
    # R 4.5.3 wrote it, by fixtures/classes.R.
    path, nan = ROOT / "tests/fixtures/classes.rda", np.nan
    with pytest.raises(drflow.InputError, match=r"'visits', 'sites'.*'sheet'"):
        drflow.read_table(path)
    table = Table.of_frame(drflow.read_table(path, sheet="visits"))
    numbers = {
        "count": [5, nan, -1200], "scaled": [-1, 0, 1], "pair.high": [4, nan, 6], "survival.time": [2, 4, 8],
        "inner.x": [7, 8, 9], "flag": [1, nan, 0], "kids": [1, 8, nan], "tagged": [1, nan, 2], "score": [1, nan, nan],
        "stay": [1.5, nan, 30], "clock": [0.5, nan, 1.5],
    }  # fmt: skip
    for name, values in numbers.items():
        np.testing.assert_array_equal(table[name], values, err_msg=name)
    texts = {
        "key": "9007199254740993,-,9007199254740992", "arm": "drug,-,placebo", "grade": "low,high,-",
        "answer": "y,-,n", "whole_day": "2024-01-05,-,1960-02-01", "town": "Köln,Köln,-",
    }  # fmt: skip
    assert {name: ",".join(table[name].add_categories("-").fillna("-")) for name in texts} == texts
    assert list(table["arm"].categories) == ["placebo", "drug"]
    assert table.reading.labels["weight"] == "Weight"
    notes = " ".join(note.text for note in table.notes)
    assert "'stay' is a duration, counted in hours" in notes
    assert "'kids' is 8 in 1 row, which the file labels \"Don't know\"" in notes
    for name, message in {"pair": "'pair.low', 'pair.high'", "listed": "lists or other objects"}.items():
        with pytest.raises(drflow.InputError, match=message):
            table[name]
    assert drflow.read_table(path, sheet="sites").to_numpy().tolist() == [[1, 3, 10], [2, 4, 20]]


@pytest.mark.parametrize("ids", [[1, 2, 3], [30, 20, 10], [5, 1, 2]])
def test_a_parquet_index_is_a_column(ids, tmp_path):
    index = pd.RangeIndex(ids[0], 2 * ids[2] - ids[1], ids[1] - ids[0]) if ids[2] != 2 else pd.Index(ids)
    pd.DataFrame({"y": [1.0, 2, 4]}, index.rename("id")).to_parquet(tmp_path / "t.parquet")
    assert drflow.read_table(tmp_path / "t.parquet")["id"].tolist() == ids


def test_long_identifiers_stay_apart_beside_a_gap(tmp_path):
    ids = [2**53, 2**53 + 1, None]
    columns = {"whole": pa.array(ids), "decimal": pa.array([id and Decimal(id) for id in ids]), "y": [1, 2, 3]}
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    assert drflow.read_table(tmp_path / "t.parquet").nunique().tolist() == [2, 2, 3]
    assert said(effect(trial().assign(home=np.arange(150) * 1e3 + 1e17)), "too long to be stored exactly")


def test_identifiers_that_are_one_number_are_never_merged(tmp_path):
    frame = trial().assign(home=np.resize(["1.1", "1.10", "2.5", "2.05"], 150))
    with pytest.raises(drflow.InputError, match=r"'1.1', '1.10', which are one number.*'categorical'"):
        effect(stored(frame, "csv", tmp_path))
    assert_same_numbers(effect(stored(frame, "csv", tmp_path, categorical="home")), effect(frame))
    assert stored(frame, "csv", tmp_path)["home"].dtype == float
    wells = frame.assign(home=[f"{10 ** (at % 3)}E{at // 3}" for at in range(150)])
    assert stored(wells, "csv", tmp_path)["home"].nunique() == 150
    assert said(effect(trial(), covariates=["home"], cluster=None), "'1.1', '1.10' are the same")


@pytest.mark.parametrize(
    "pair",
    [
        ("1.1", "1.10"),
        ("10E9", "1E10"),
        ("01.1", "1.10"),
        ("3.100000000", "3.1000000000"),
        ("1.00000000000000001", "1.00000000000000002"),
    ],
)
def test_one_merged_pair_is_found_among_many_rows(pair, tmp_path):
    cells = [f"{value:.2f}" for value in np.random.default_rng(0).uniform(4, 9, 3000)] + ["", "-0.5"]
    (tmp_path / "t.csv").write_text("\n".join(["home,y", *(f"{cell},1" for cell in ["-99", pair[0], *cells, pair[1]])]))
    assert drflow.read_table(tmp_path / "t.csv").attrs["drflow"]["merged"] == {"home": list(pair)}


@pytest.mark.parametrize("spelling", ["{:.2f}", "{:.3g}", "{:.1e}", "{!r}"])
def test_numbers_that_are_spelt_one_way_are_spared_the_comparison_of_texts(spelling, tmp_path, monkeypatch):
    monkeypatch.setattr(merging, "_distinct", lambda table: pytest.fail("The texts were compared."))
    values = np.random.default_rng(0).lognormal(size=1000).repeat(3).tolist()
    (tmp_path / "t.csv").write_text("\n".join(["x,y", *(f"{spelling.format(x)},1" for x in values), "NA,1"]))
    assert drflow.read_table(tmp_path / "t.csv")["x"].count() == 3000


def test_the_subfolders_of_a_parquet_folder_give_columns(tmp_path):
    frame = trial().assign(arm=lambda data: data.arm.replace("drug", "drug/10 mg"), site=np.arange(150) % 3)
    frame.to_parquet(tmp_path / "t", partition_cols=["arm", "site"])
    keys = {"covariates": ["age", "site"]}
    assert_same_numbers(effect(drflow.read_table(tmp_path / "t"), **keys), effect(frame, **keys))


def test_a_folder_or_a_zip_that_is_not_one_table_is_refused(tmp_path):
    def refused(path, message):
        with pytest.raises(drflow.InputError, match=message):
            drflow.read_table(path)

    (folder := tmp_path / "t").mkdir()
    refused(folder, "a folder without Parquet files")
    refused(shutil.make_archive(tmp_path / "none", "zip", folder), "no table")
    trial().to_parquet(folder / "a.parquet")
    trial().drop(columns="age").to_parquet(folder / "b.parquet")
    refused(folder, "has 'age', so the folder is not one table")
    refused(shutil.make_archive(tmp_path / "two", "zip", folder), "several tables")
    (folder / "_delta_log").mkdir()
    refused(folder, "old versions")


def test_only_a_column_that_is_used_stops_a_study(tmp_path):
    frame = trial()
    odd = {"odd": pa.array([b"\xff"] * 150), "lists": [[1, 2]] * 150, "far": pa.array([2**31 - 1] * 150, pa.date32())}
    pq.write_table(pa.table({**frame, **odd}), tmp_path / "t.parquet")
    pyreadstat.write_sav(
        frame.assign(odd=1e15, day=1.4e10), tmp_path / "t.sav", variable_format=dict.fromkeys(["odd", "day"], "DATE11")
    )
    long = frame.assign(note=["w" * 200_000] + ["ok"] * 149)
    pd.concat([long, frame.age.rename("odd"), frame.y.rename("odd")], axis=1).to_csv(tmp_path / "t.csv", index=False)
    for path in tmp_path.iterdir():
        assert_same_numbers(effect(drflow.read_table(path)), effect(frame))
        with pytest.raises(drflow.InputError, match=r"'odd' cannot be read|more than one column is called 'odd'"):
            effect(drflow.read_table(path), covariates=["odd"])
    assert_same_numbers(effect(drflow.read_table(tmp_path / "t.csv"), covariates=["odd_1", "sex"]), effect(frame))
    assert drflow.read_table(tmp_path / "t.sav")["day"][0].year == 2026


def test_a_transport_file_in_a_code_page(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"unit": ["Zg/L"], "y": [1.0]}), path := tmp_path / "t.xpt")
    path.write_bytes(path.read_bytes().replace(b"Zg/L", b"\xb5g/L"))
    assert drflow.read_table(path)["unit"][0] == "\u00b5g/L"
    with pytest.raises(drflow.InputError, match="'encoding'"):
        drflow.read_table(path, encoding="utf-8")
