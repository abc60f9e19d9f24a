"""Missing codes, spellings and rows that are not subjects are found, their remedies work, and clean tables pass."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT, said

import drflow
from drflow.data.tables.table import Table


def subjects(size=200):
    rng = np.random.default_rng(0)
    age, arm = rng.integers(20, 80, size), rng.integers(0, 2, size)
    y = (10 + 2 * arm + age / 10 + rng.normal(size=size)).round(2)
    return pd.DataFrame({"id": np.arange(size) + 1, "age": age, "arm": arm, "y": y})


CLEAN = subjects()
HEAD, BODY = CLEAN.to_csv(index=False, lineterminator="\n").split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        (tmp_path / "t.csv").write_text(content if isinstance(content, str) else content.to_csv(index=False), "utf-8")
        return drflow.read_table(tmp_path / "t.csv", **options)

    return written


def notes(frame, *names):
    table = Table.of_frame(frame)
    for name in names or table.names:
        table[name]
    return " ".join(note.text for note in table.notes)


def effect(frame, **keys):
    return drflow.point_treatment(frame, outcome="y", treatment="arm", covariates="age", estimators="aipw", **keys)


SCALES = {
    "yes or no": lambda rng, size: rng.integers(1, 3, size),
    "agreement": lambda rng, size: rng.integers(1, 6, size),
    "balance": lambda rng, size: rng.integers(-3, 4, size),
    "children": lambda rng, size: rng.poisson(1.5, size),
    "schooling": lambda rng, size: rng.choice([8, 12, 13, 14, 15, 16], size),
    "age": lambda rng, size: rng.integers(18, 86, size),
    "score": lambda rng, size: rng.normal(10, 4, size).round(),
    "change": lambda rng, size: rng.normal(0, 8, size).round(2),
    "mass": lambda rng, size: rng.normal(27, 4, size).round(1),
    "income": lambda rng, size: rng.lognormal(10.5, 1, size).round(),
    "oxygen": lambda rng, size: 100 - rng.poisson(3, size),
}


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        ("yes or no", [7, 9]), ("agreement", [8, 9]), ("agreement", [-9, -8, -1]), ("children", [-9]),
        ("age", [-3, -2, -1]), ("age", [97, 98, 99]), ("age", [-99, 999]), ("age", [994, 995, 996, 997, 998, 999]),
        ("mass", [77.7, 99.9]), ("mass", [9999.99]), ("mass", [-1]), ("mass", [7777, 9999]), ("mass", [99900]),
        ("change", [-9]), ("change", [-999, -888, -777]), ("income", [99999]), ("income", [-2, -1]),
    ],
)  # fmt: skip
def test_missing_codes_are_named_with_a_remedy_that_works(scale, codes, read):
    values = SCALES[scale](np.random.default_rng(1), 400).astype(float)
    values[:18] = np.resize(codes, 18)
    frame = pd.DataFrame({"x": values, "other": np.resize(codes, 400)})
    assert f"{{'x': {codes}}}" in notes(read(frame), "x")
    mended = read(frame, missing_values={"x": codes})
    assert mended.isna().sum().tolist() == [18, 0]
    assert not notes(mended, "x")


def test_codes_padded_with_zeros_or_spaces(read):
    frame = CLEAN.assign(age=[f"{age:04}" if at > 5 else " 0999" for at, age in enumerate(CLEAN.age)])
    assert "'age' is 999 in 6 rows" in notes(read(frame))
    assert read(frame, missing_values={"age": 999})["age"].isna().sum() == 6


def test_a_code_that_the_file_labels_as_no_answer(tmp_path):
    labels = {"kids": {3: "3. Refused", 4: "Four or more"}, "site": {0: "Unknown primary", 1: "Missing teeth"}}
    frame = pd.DataFrame({"kids": np.arange(50.0) % 5, "site": np.arange(50.0) % 2})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_value_labels=labels)
    assert "'kids' is 3 in 10 rows, which the file labels '3. Refused'" in notes(drflow.read_table(tmp_path / "t.dta"))
    assert not notes(drflow.read_table(tmp_path / "t.dta", missing_values={"kids": 3}))


def test_na_is_never_a_level_in_silence(read):
    text = "id,region,y\n99,NA,99\n2,EU,NA\n3,EU,-1\n"
    assert "'NA' was read as a level" in notes(read(text, missing_values=[99]), "region")
    assert not notes(read(text, missing_values=[99]), "id")
    for options in ({"missing_values": [99, "NA"]}, {"missing_values": {"y": 99}}, {"missing_values": {"*": 99}}):
        assert read(text, **options)["region"].isna().sum() == 1
    for options in (
        {"missing_values": []},
        {"missing_values": {"*": 99, "region": []}},
        {"missing_values": [99], "categorical": {"region": ["NA", "EU"]}},
    ):
        assert read(text, **options)["region"].tolist() == ["NA", "EU", "EU"]
        assert not notes(read(text, **options), "region")
    assert read(text, missing_values={"*": 99, "id": [], "y": -1}).isna().sum().tolist() == [0, 1, 3]
    frame = pd.read_csv(io.StringIO(text), keep_default_na=False)
    assert "'NA' was read as a level" in notes(frame, "region")
    assert not notes(frame.astype("category"), "region")
    with pytest.raises(drflow.InputError, match="'missing_values' names no column 'regoin'"):
        read(text, missing_values={"regoin": 9})


@pytest.mark.parametrize(
    "levels",
    [
        "M,Male,Female", "f,female,male", "Y,YES,NO", "1,yes,no", "Pbo,Placebo,Drug", "ctrl,control,treated",
        "UC,Usual care,Exercise", "Pos.,positive,negative", "Mod,Moderate,Severe", "non-smoker,nonsmoker,smoker",
        "Koln,Köln,Bonn", "Placbo,Placebo,Drug", "Femael,Female,Male", "10mg,10 mg,20 mg", "high_dose,High dose,Low",
        "**Bonn**,Bonn,Köln", "male (trans),male,female",
    ],
)  # fmt: skip
def test_two_spellings_of_a_level_are_named(levels, read):
    odd, usual, other = levels.split(",")
    frame = pd.DataFrame({"x": [odd] * 2 + [usual, other] * 40, "y": 1})
    assert f"{odd!r} is a level of its own, beside {usual!r}" in notes(read(frame))
    assert not notes(read(frame, categorical="x"))


def test_identifiers_that_differ_only_in_case():
    frame = CLEAN.assign(site=[f"Site {at % 40}" if at else "site 0" for at in range(200)])
    assert said(effect(frame, cluster="site"), "differ only in case or spacing")
    assert not said(effect(frame.assign(site=frame.site.str.lower()), cluster="site"), "differ only")


def line(label, statistic, decimals=9):
    return ",".join([label, *(f"{value:.{decimals}f}" for value in CLEAN.iloc[:, 1:].agg(statistic))]) + "\n"


ENDINGS = {
    "total and source": line("Total", "sum") + "\nSource: clinic,,,\n",
    "unlabelled sums": line("", "sum"),
    "one sum": f",,,{CLEAN.y.sum():.1f}\n",
    "sums of every column": line(str(CLEAN.id.sum()), "sum"),
    "a total with a count": line("Total (n=200)", "sum"),
    "sums in another language": line("Yhteensä", "sum"),
    "statistics": "".join(line(*pair) for pair in {"N": "count", "Mean": "mean", "SD": "std", "Max": "max"}.items()),
    "unlabelled means and deviations": line("", "mean", 3) + line("", "std"),
    "a median": line("Median", "median"),
    "footnotes": "* Measured at home,,,\nNote: two sites, pooled,,\n",
}
HEADINGS = {
    "units": (",years,,kg\n", 1),
    "one unit": (",,,(kg)\n", 1),
    "a survey": ("Response,Your age?,Group,Score\n" + ",".join(['"{""ImportId"":""Q""}"'] * 4) + "\n", 2),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_summaries_and_footnotes_are_skipped(ending, read):
    frame = read(f"{HEAD}\n{BODY}{ENDINGS[ending]}")
    pd.testing.assert_frame_equal(frame, CLEAN)
    assert "summaries or footnotes" in notes(frame)


@pytest.mark.parametrize("heading", HEADINGS)
def test_rows_below_the_names(heading, read):
    rows, number = HEADINGS[heading]
    text = f"A title\n{HEAD}\n{rows}{BODY}"
    assert f"'skip_rows: {number}'" in notes(read(text))
    for frame in (read(text), read(text, skip_rows=number)):
        pd.testing.assert_frame_equal(frame, CLEAN)
    assert not notes(read(text, skip_rows=number))
    with pytest.raises(drflow.InputError, match="set 'skip_rows'"):
        effect(read(text, skip_rows=0))


def test_a_row_of_dashes_is_a_subject_only_if_dashes_recur(read):
    assert len(read(f"{HEAD}\n,-,-,-\n{BODY}")) == 200
    assert len(read(f"{HEAD}\n,-,-,-\n0,50,1,-\n{BODY}")) == 202


def test_statistics_below_identifiers_that_are_text(read):
    text = CLEAN.assign(id="P" + CLEAN.id.astype(str)).to_csv(index=False)
    assert len(read(text + ENDINGS["statistics"])) == 200


def test_names_that_are_repeated_further_down(read):
    assert len(read(f"{HEAD}\n{BODY}{HEAD}\n{BODY}")) == 400


def test_totals_elsewhere_get_a_warning(read):
    frame = read(f"{HEAD}\n{line('', 'sum')}{BODY}")
    assert "In row 1 of the data, 'y' is the sum of all the other rows" in notes(frame)
    assert not notes(frame[1:])
    assert "rows of totals or means (first: row 1)" in notes(read(f"{HEAD}\n{2 * line('Mean', 'mean')}{BODY}"), "y")
    means = CLEAN.astype(float)
    means.loc["Mean"] = means.mean()
    assert "is called 'Mean'" in notes(means)
    sites = "".join(f"{site},1,4\n{site},2,5\n{site} Total,,9\n" for site in "ABC")
    assert "rows of totals or means (first: row 3)" in notes(read(f"site,id,y\n{sites}D,1,3\n"))


@pytest.mark.parametrize(
    "last", ["SD,41,1,12.5", "Max,41,1,12.5", "P201,,,", ",41,1,12.5", f"P201,41,1,{CLEAN.y.mean()}"]
)
def test_an_odd_last_subject_is_kept(last, read):
    text = CLEAN.assign(id="P" + CLEAN.id.astype(str)).to_csv(index=False)
    assert len(read(f"{text}{last}\n")) == 201


@pytest.mark.parametrize(("delimiter", "second"), [(",", 10), ("\t", 60), (";", 199)])
def test_a_quoted_cell_that_swallows_rows(delimiter, second, read):
    marks = ["DITTO" if at in (9, second) else "ok" for at in range(200)]
    text = CLEAN.assign(note=marks).to_csv(index=False, sep=delimiter)
    assert f"in row 10 of the data, seems to have swallowed {second - 9} row" in notes(
        read(text.replace("DITTO", '"')), "y"
    )


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A"])
def test_error_cells_are_missing_with_a_note(error, tmp_path):
    frame = CLEAN.assign(y=CLEAN.y.astype(object).mask(CLEAN.index % 50 == 3, error))
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=27, index=False)
    for path in tmp_path.iterdir():
        found = drflow.read_table(path)
        assert found["y"].isna().sum() == 4
        assert f"error, {error!r}, in 4 rows (first: 4)" in notes(found, "y")
        assert not notes(found, "age")
        assert not notes(drflow.read_table(path, missing_values=[error]))


def test_error_cells_of_an_open_document(tmp_path):
    def cell(value, kind="float", times=1):
        stored = (
            f'office:value-type="float" office:value="{value}"' if kind == "float" else 'office:value-type="string"'
        )
        stored += ' office:string-value="" calcext:value-type="error"' * (kind == "error")
        start = f'<table:table-cell {stored} table:number-columns-repeated="{times}">'
        return f"{start}<text:p>{value}</text:p></table:table-cell>"

    rows = [
        ("".join(cell(name, "text") for name in "abc"), 1),
        (cell(1, times=3), 2),
        (cell(2, times=2) + cell("#REF!", "error"), 1),
    ]
    body = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">{row}</table:table-row>' for row, times in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml", f'<office:body {spaces}><table:table table:name="S">{body}</table:table></office:body>'
        )
    assert "'c' has a spreadsheet's error, '#REF!', in 1 row (first: 3)" in notes(drflow.read_table(tmp_path / "t.ods"))


LEVELS = [
    "male,female", "I,II,III,IV", "A,B,AB,O", "A+,A-,B+,B-", "No,None,Not sure,Yes", "North,Northeast,East,West",
    "Stage I,Stage II,Stage IIa,Stage III", "Arm A,Arm B", "site1,site10,site2", "<5,>5", "1-2,12,3-11",
    "typical,atypical", "A,B,C,Absent", "low,lower middle,middle,high", "White,Black,Asian,Other", "T1,T2,T3",
    "Married,Never married,Widowed", "smoker,ex-smoker,non-smoker", "MA,MI,MN,ME", "Mon,Tue,Wed,Sat,Sun",
]  # fmt: skip


@pytest.mark.long
def test_clean_tables_raise_no_alarm(read):
    alarms = {}
    for seed in range(100):
        rng = np.random.default_rng(seed)
        size, levels = int(rng.integers(30, 400)), LEVELS[seed % len(LEVELS)].split(",")
        frame = pd.DataFrame({name: draw(rng, size) for name, draw in SCALES.items()})
        frame["level"] = rng.choice(levels, size, p=rng.dirichlet(np.ones(len(levels)) / 2))
        frame["remark"] = rng.choice(["fine", "12 High St, Leeds,\nUK", 'said "no"'], size)
        frame["id"] = [f"P{at}" for at in range(size)] if seed % 2 else range(size)
        found = read(frame.mask(rng.random(frame.shape) < 0.1).iloc[:, rng.permutation(frame.shape[1])])
        assert len(found) == size
        if text := notes(found, *frame.columns.drop("id")):
            alarms[seed] = text
    assert len(alarms) <= 2, alarms


@pytest.mark.parametrize("path", sorted((ROOT / "data").glob("*.csv")), ids=lambda path: path.name)
def test_the_bundled_tables_raise_no_alarm(path):
    assert not notes(drflow.read_table(path))
