"""NHEFS, saved in each format and in each way that people save it, gives the estimates of the clean table."""

import gzip
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import ROOT, assert_same_numbers, extract, said

import drflow

CLEAN = extract("nhefs")[["wt82_71", "qsmk", "sex", "age", "wt71"]].assign(
    income=lambda data: data.index * 37 % 9000 + 500
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = CSV.split("\n", 1)


def estimates(frame, **keys):
    keys = {"outcome": "wt82_71", "treatment": "qsmk", "covariates": ["sex", "age", "wt71", "income"]} | keys
    return drflow.point_treatment(frame, estimators="aipw", **keys)


def read(tmp_path, content, name="table.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return drflow.read_table(tmp_path / name, **options)


def grouped(separator, **options):
    return CLEAN.assign(income=[f"{each:,}".replace(",", separator) for each in CLEAN.income]).to_csv(
        index=False, **options
    )


@pytest.fixture(scope="module")
def expected():
    return estimates(CLEAN)


TEXTS = {
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows code page": CLEAN.assign(Größe="Köln").to_csv(index=False).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "semicolons": CSV.replace(",", ";"),
    "a separator hint": "sep=|\n" + CSV.replace(",", "|"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands by commas": grouped(","),
    "thousands by points": grouped(".", sep=";", decimal=","),
    "thousands by spaces": grouped("\u202f"),
    "currency": CLEAN.assign(income=[f"${each:,.2f}" for each in CLEAN.income]).to_csv(index=False),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "a title": "NHEFS extract, second draft\n\n" + CSV,
    "a padded title": "NHEFS,,,,,\nSaved:,2024-01-05,,,,\n,,,,,\n" + CSV,
    "empty rows": f"\n{HEAD}\n,,,,,\n{BODY}\n\n,,,,,\n",
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "an index": CLEAN.to_csv(),
    "row names from R": HEAD + "\n" + "".join(f'"{at}",{line}\n' for at, line in enumerate(BODY.splitlines())),
    "spaces": CSV.replace(",", " , "),
    "all quoted": CLEAN.to_csv(index=False, quoting=1),
    "a footnote": CSV + "Source: NCHS\n",
    "a row of totals": CSV + "Total,428,830,71538,115743,1\n",
    "minus signs": CSV.replace("-", "\u2212"),
    "true and false": CLEAN.astype({"qsmk": bool}).to_csv(index=False).upper().replace(HEAD.upper(), HEAD),
    "words in several cases": CLEAN.assign(
        qsmk=[
            ["no", "No ", "NO"][at % 3] if not own else ["yes", "Yes", "YES "][at % 3]
            for at, own in enumerate(CLEAN.qsmk)
        ]
    ).to_csv(index=False),
    **{
        f"missing as {each!r}": CLEAN.to_csv(index=False, na_rep=each)
        for each in ("NA", ".", "N/A", " ", "#N/A", "null", ".a")
    },
}


@pytest.mark.parametrize("way", TEXTS)
def test_text(way, tmp_path, expected):
    name = "TABLE.TSV.GZ" if way == "gzip" else "TABLE.CSV"
    assert_same_numbers(estimates(read(tmp_path, TEXTS[way], name)), expected, tolerance=1e-9)


WRITERS = {
    "parquet": CLEAN.to_parquet,
    "feather": CLEAN.to_feather,
    "XLSX": lambda path: CLEAN.to_excel(path, engine="openpyxl", startrow=2, startcol=1, na_rep="NA"),
    "dta": lambda path: CLEAN.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "rds": lambda path: rdata.write_rds(path, CLEAN),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(suffix, tmp_path, expected):
    WRITERS[suffix](tmp_path / f"table.{suffix}")
    assert_same_numbers(estimates(drflow.read_table(tmp_path / f"table.{suffix}")), expected, tolerance=1e-9)


def test_sas():
    # No Python library writes this format. ReadStat 1.1.9 wrote the first 120 rows, without the fourth outcome.
    frame, keys = drflow.read_table(ROOT / "tests/fixtures/nhefs120.sas7bdat"), {"covariates": ["sex", "age", "wt71"]}
    clean = CLEAN.head(120).assign(wt82_71=lambda data: data.wt82_71.mask(data.index == 3))
    assert_same_numbers(estimates(frame, **keys), estimates(clean, **keys), tolerance=1e-9)
    assert frame.attrs["drflow"]["labels"]["wt82_71"] == "Weight gain"


def test_declared_missing_values_are_counted_and_labels_are_kept(tmp_path, expected):
    labels = {"column_labels": {"wt82_71": "Weight gain"}, "variable_value_labels": {"qsmk": {0: "same", 1: "same"}}}
    pyreadstat.write_sav(CLEAN.fillna(-99), tmp_path / "a.sav", missing_ranges={"wt82_71": [-99]}, **labels)
    stata = CLEAN.assign(wt82_71=CLEAN.wt82_71.astype(object).fillna("m"))
    pyreadstat.write_dta(stata, tmp_path / "a.dta", missing_user_values={"wt82_71": ["m"]}, **labels)
    for name in ("a.sav", "a.dta"):
        result = estimates(drflow.read_table(tmp_path / name))
        assert_same_numbers(result, expected, tolerance=1e-9)
        assert result.diagnostics["reading"]["decision"].tolist() == [
            "wt82_71: 63 values declared missing in the file."
        ]
        assert result.diagnostics["columns"].loc[0, ["label", "missing"]].tolist() == ["Weight gain", 63]
        assert "0 = same (0); 1 = same (1)" in result.to_html(tmp_path / "report.html").read_text()


def test_an_undeclared_missing_code_gets_a_note_and_a_key(tmp_path, expected):
    text = CLEAN.to_csv(index=False, na_rep="-99.0")
    assert said(estimates(read(tmp_path, text)), "'wt82_71' is -99 in 63 rows")
    assert_same_numbers(estimates(read(tmp_path, text, missing_values=[-99])), expected)
    assert not said(expected, "far from")


def test_a_stray_spelling_gets_a_note():
    frame = CLEAN.assign(sex=CLEAN.sex.map({0: "male", 1: "female"}).mask(CLEAN.index == 0, "male."))
    assert said(estimates(frame), "'male.' is a level of its own")


def test_identifiers_and_real_categories_are_kept(tmp_path):
    text = "id,long,drug,region,code\n007,12345678901234567,None,NA,1\n7,12345678901234568,aspirin,EU,2\n"
    frame = read(tmp_path, text)
    assert frame[["id", "long", "drug"]].nunique().tolist() == [2, 2, 2]
    assert frame["region"].isna().tolist() == [True, False]
    frame = read(tmp_path, text, missing_values=[], categorical={"code": [2, 1]})
    assert frame["region"].tolist() == ["NA", "EU"]
    assert frame["code"].cat.categories.tolist() == ["2", "1"]
    assert read(tmp_path, "id,x\n" + "10,1\n" * 3000 + "010,1\n")["id"].nunique() == 2


@pytest.mark.parametrize(
    ("text", "decimal", "value"), [('a,b\n"1,234",1\n', ".", 1234), ("a;b\n1.234;1\n", ".", 1.234)]
)
def test_an_ambiguous_mark_names_the_key_that_settles_it(tmp_path, text, decimal, value):
    with pytest.raises(drflow.InputError, match=r"'1.234' in row 1.*'decimal'"):
        drflow.missing_outcome(read(tmp_path, text), outcome="a")
    assert read(tmp_path, text, decimal=decimal)["a"].item() == value


@pytest.mark.parametrize("stray", ["<5", "12 kg"])
@pytest.mark.parametrize("column", ["wt71", "wt82_71", "sex"])
def test_a_stray_word_among_numbers_is_named_with_its_row(tmp_path, column, stray):
    frame = CLEAN.astype({column: object})
    frame.loc[1500, column] = stray
    with pytest.raises(drflow.InputError, match=f"'{column}' holds numbers, but has '{stray}' in row 1,501"):
        estimates(read(tmp_path, frame.to_csv(index=False)))


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "t.csv", "line 3 has 3 cells"),
        ('a,b\n1,"open\n3,4\n', "t.csv", "quotation mark"),
        ("1,2\n3,4\n", "t.csv", "numbers where the columns' names should be"),
        ("a,b\n", "t.csv", "no rows"),
        ("", "t.csv", "no names"),
        (b"a,b\n\x81\x8d,1\n", "t.csv", "'encoding'"),
        ("a,b\n1,2\n", "t.docx", "Cannot tell what kind"),
        *(("damaged", f"t.{suffix}", "Cannot read") for suffix in ("parquet", "xlsx", "dta", "sav", "sas7bdat", "rds")),
    ],
)
def test_a_faulty_file_gives_a_message(tmp_path, content, name, message):
    with pytest.raises(drflow.InputError, match=re.escape(message)):
        read(tmp_path, content, name)


def test_an_spss_header_that_would_crash_the_reader_gives_a_message(tmp_path):
    labels = {"x": {0: "no", 1: "yes"}}
    pyreadstat.write_sav(pd.DataFrame({"x": [0.0, 1.0]}), tmp_path / "t.sav", variable_value_labels=labels)
    # The record that gives the labels to the first variable now names the 73rd.
    whole, damaged = (np.array([4, 1, variable, 7], "<i4").tobytes() for variable in (1, 73))
    with pytest.raises(drflow.InputError, match=r"Cannot read t\.sav"):
        read(tmp_path, (tmp_path / "t.sav").read_bytes().replace(whole, damaged), "t.sav")


def test_several_sheets_are_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name in ("2023", "data"):
            pd.DataFrame({"x": [1.234, "NA"], "sheet": name}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(drflow.InputError, match=r"'2023', 'data'.*'sheet'"):
        drflow.read_table(tmp_path / "book.xlsx")
    frame = drflow.read_table(tmp_path / "book.xlsx", sheet="data")
    assert (frame["sheet"][0], frame["x"][0]) == ("data", 1.234)


def visits_in_order(labels):
    long = pd.DataFrame({"id": np.repeat(range(4), 3), "t": labels * 4, "y": np.arange(12.0) ** 2}).iloc[::-1]
    return drflow.dropout(long, id="id", time="t", outcome="y", estimators="naive").estimates["visit"].tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["week 2", "week 10", "week 11"],
        ["Baseline", "day 10", "2 months"],
        ["pre", "visit 1", "post"],
        ["baseline_arm_1", "month_6_arm_1", "month_12_arm_1"],
        ["28/12/2023", "02/01/2024", "13/01/2024"],
        ["30DEC2023", "02FEB2024", "01APR2024"],
    ],
)
def test_visits_sort_by_time(labels):
    assert visits_in_order(labels) == labels


@pytest.mark.parametrize("labels", [["01/02/2024", "02/01/2024", "03/03/2024"], ["start", "middle", "end"]])
def test_an_uncertain_order_of_visits_names_the_key_that_settles_it(labels):
    with pytest.raises(drflow.InputError, match="'categorical"):
        visits_in_order(labels)


def test_a_stray_byte_in_utf_8_is_named(tmp_path):
    (tmp_path / "towns.csv").write_bytes("town,y\nKöln,1\nKöln,2\n".encode() + "Köln,3\n".encode("cp1252"))
    with pytest.raises(drflow.InputError, match="mostly UTF-8, but line 4 is not"):
        drflow.read_table(tmp_path / "towns.csv")
