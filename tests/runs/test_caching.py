"""What runs again. Snakemake runs each shape of plan once, and the other plans are computed in this process."""

import json
import os
import shutil
import subprocess
import sys

import docx
import pandas as pd
import pytest
import worlds
from helpers import ROOT, assert_same_numbers

import drflow
from drflow.runs.stages.codec import load

EVERYTHING = ["ingest", "prepare", "fit_propensity", "fit_outcome", "estimate", "bootstrap", "combine", "report"]
AFTER_THE_FITS = ["estimate", "combine", "report"]
NUMBERS = ["estimate", "std_error", "conf_low", "boot_std_error", "boot_high"]


def in_python(folder, **keys):
    frame = drflow.read_table(folder.path / "table.csv")
    return drflow.point_treatment(frame, outcome="y", treatment="a", covariates=["x", "z"], **{"bootstrap": 20} | keys)


def test_the_workflow_gives_the_numbers_of_the_library(finished):
    assert finished.computed() == EVERYTHING
    pd.testing.assert_frame_equal(finished.estimates(), in_python(finished).estimates, rtol=1e-9)
    assert_same_numbers(pd.read_csv(finished.results / "estimates.csv"), finished.estimates(), NUMBERS, 1e-14)


@pytest.mark.defaults
def test_the_jackknife_and_the_second_opinion_are_those_of_the_library(folder):
    defaults = {"standard_errors": "auto", "second_opinion": True}
    assert folder.compute(**defaults)[:2] == ["estimate", "second_opinion"]
    expected = in_python(folder)
    assert set(expected.estimates["se_method"]) == {"jackknife"}
    pd.testing.assert_frame_equal(folder.estimates(), expected.estimates, rtol=1e-9)
    opinion = pd.read_csv(folder.results / "second_opinion.csv")
    assert_same_numbers(opinion, expected.diagnostics["second_opinion"], ["flexible_estimate", "std_error"])


def test_an_unused_column_refits_nothing_and_is_still_checked(empty):
    frame = worlds.missing(200)
    keys = {"design": "dropout", "visits": [{"outcome": "y"}], "outcome": None, "treatment": None, "bootstrap": 2}
    for status in ("Moved", "Dead"):
        frame.assign(status=frame["y"].isna().map({True: status, False: "Seen"})).to_csv(empty.path / "table.csv")
        computed = empty.compute(**keys)
        assert ("nobody dies" in (empty.results / "report.html").read_text()) == (status == "Dead")
    assert computed == ["ingest", "combine", "report"]


def test_one_more_estimator_does_not_repeat_the_bootstrap_of_the_others(folder):
    before, names = set(folder.path.glob("data/store/bootstrap/*.parquet")), folder.estimates()["estimator"].unique()
    extra = next(name for name in ("tmle", "wls", "horvitz_thompson") if name not in names)
    folder.compute(estimators=[*names, extra])
    (shard,) = set(folder.path.glob("data/store/bootstrap/*.parquet")) - before
    assert list(load(shard).terms) == [extra]
    assert_same_numbers(folder.estimates(), in_python(folder, estimators=[*names, extra]), NUMBERS, 1e-9)


def test_editing_the_outcome_model_keeps_the_propensity_fit_and_going_back_is_free(folder):
    assert folder.compute(outcome_model="x") == EVERYTHING[3:]
    assert_same_numbers(folder.estimates(), in_python(folder, outcome_model="x"), NUMBERS)
    assert folder.compute() == []
    assert_same_numbers(folder.estimates(), in_python(folder), NUMBERS)


def test_raising_the_bootstrap_keeps_the_finished_shards(folder):
    assert folder.compute(bootstrap=50) == ["bootstrap", "combine", "report"]
    shards = sorted(path.stem.split("-", 2)[2] for path in (folder.path / "data/store/bootstrap").glob("*.parquet"))
    assert shards == ["0-20", "20-50"]
    assert_same_numbers(folder.estimates(), in_python(folder, bootstrap=50), NUMBERS, 1e-9)


def test_editing_the_title_only_renders(folder):
    assert folder.compute(title="Another title") == ["report"]
    assert "Another title" in (folder.results / "report.html").read_text()


def test_a_change_of_labels_refits_nothing(folder):
    before = folder.estimates()
    assert folder.compute(labels={"y": "Weight", "a": {"levels": {1: "Quit"}}}) == ["report"]
    assert "The mean of Weight is estimated" in (folder.results / "report.html").read_text()
    assert "in the Quit group" in docx.Document(folder.results / "manuscript.docx").paragraphs[4].text
    assert "Quit (n~=~" in (folder.results / "tables.tex").read_text()
    assert folder.estimates().equals(before)


def test_changed_data_are_not_served_from_the_cache_even_with_their_old_time(folder):
    table = folder.path / "table.csv"
    before = table.stat()
    worlds.treated(200, seed=1).to_csv(table, index=False)
    os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert folder.compute() == EVERYTHING
    assert_same_numbers(folder.estimates(), in_python(folder), NUMBERS)


def test_changed_library_code_is_not_served_from_the_cache(folder, tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    before = folder.estimates().query("estimator == 'naive' and term == 'mean[1]'")["estimate"].item()
    naive = source / "drflow/estimators/naive.py"
    naive.write_text(naive.read_text().replace("return ", "return 100 + "))
    program = "import conftest, pathlib; conftest.Folder(pathlib.Path.cwd()).compute()"
    path = os.pathsep.join(map(str, [source, ROOT / "tests/runs", ROOT / "tests"]))
    subprocess.run([sys.executable, "-c", program], cwd=folder.path, env=os.environ | {"PYTHONPATH": path}, check=True)
    assert folder.computed() == EVERYTHING
    assert folder.estimates().query("estimator == 'naive' and term == 'mean[1]'")["estimate"].item() == before + 100


@pytest.mark.long
def test_learners_and_candidates_are_cached_fits(folder):
    forest = {"learner": "random_forest", "n_estimators": 10}
    assert folder.run(outcome_model=forest, estimators=["aipw"], bootstrap=0) == ["fit_outcome", *AFTER_THE_FITS]
    assert folder.compute(outcome_model=forest, estimators=["tmle"], truncate=0.1, bootstrap=2) == EVERYTHING[4:]
    # The workflow fitted its folds on two cores, and Python fits them on one.
    assert_same_numbers(
        folder.estimates(), in_python(folder, outcome_model=forest, estimators="tmle", truncate=0.1), tolerance=1e-12
    )
    candidates = {"propensity_model": ["x"], "outcome_model": ["x", "z"]}
    folder.compute(candidates=candidates, bootstrap=0)
    stages = json.loads((folder.results / "provenance.json").read_text())["stages"]
    assert [each["reused"] for each in stages if each["stage"] == "fit_outcome"] == [True, False, False]
    assert_same_numbers(folder.estimates(), in_python(folder, candidates=candidates, bootstrap=0))


def test_widening_the_grid_of_gamma_computes_only_the_new_values(empty):
    frame = worlds.missing(300)
    frame.to_csv(empty.path / "table.csv")
    keys = {"design": "nonmonotone", "visits": [{"outcome": "y"}], "group": "z", "covariates": ["x"], "bootstrap": 4}
    keys["estimators"] = ["multiply_robust", "naive"]
    wide = {"0": [0.0], "1": [0.5, 0.0, -0.5]}
    empty.compute(**keys, gamma={"0": [0], "1": [0, 2]}, outcome=None, treatment=None)
    assert empty.compute(**keys, gamma=wide, outcome=None, treatment=None) == EVERYTHING[4:]
    points = [
        json.loads(path.read_text())["options"]["points"] for path in empty.path.glob("data/store/estimate/*.json")
    ]
    assert sorted(points) == [[[0, 0], [0, 2]], [[0, 0.5], [0, -0.5]]]
    expected = drflow.nonmonotone(frame, **keys, gamma=wide)
    pd.testing.assert_frame_equal(empty.estimates(), expected.estimates, rtol=1e-9)
    assert_same_numbers(
        pd.read_csv(empty.results / "sensitivity.csv"), expected.diagnostics["sensitivity"], ["gamma", "missing_mean"]
    )


def test_a_change_to_delta_keeps_the_fits_and_the_estimates(empty):
    frame = worlds.treated(600, lost=True)
    frame.to_csv(empty.path / "table.csv")
    keys = {"randomised": True, "estimators": "aipw", "bootstrap": 0, "second_opinion": False}
    empty.compute(**keys, delta=1)
    assert empty.compute(**keys, delta={"1": [2]}) == ["combine", "report"]
    expected = in_python(empty, **keys, delta={1: 2}).diagnostics
    assert_same_numbers(pd.read_csv(empty.results / "delta_adjusted.csv"), expected["delta_adjusted"])
    assert_same_numbers(pd.read_csv(empty.results / "tipping_points.csv"), expected["tipping_points"], ["delta"])
