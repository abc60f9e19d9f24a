"""Versions of the data: keeping, restoring and cleaning them."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import worlds
import yaml
from helpers import ROOT
from sketches import FILES, sketch, sketch_as_written

import drflow
from drflow.cli import main
from drflow.errors import InputError
from drflow.runs.stages import history, versions
from drflow.runs.stages.planning import data_path, read_study
from drflow.runs.stages.store import atomically, digest, output_path

pytestmark = pytest.mark.usefixtures("beside_a_table")
RESULTS = [Path("reports/study", name) for name in FILES]


@pytest.fixture(autouse=True)
def unlocked(monkeypatch):
    monkeypatch.setattr("drflow.runs.commands.clean.lock", lambda: None)


@pytest.fixture
def command(capsys):
    def said(*words, status=0):
        capsys.readouterr()
        assert main(words) == status
        return " ".join("".join(capsys.readouterr()).split())

    return said


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.defaults
def test_after_new_data_and_a_clean_the_first_run_comes_back_to_the_last_digit(folder, monkeypatch, command):
    monkeypatch.chdir(folder.path)
    first, before = folder.estimates(), contents(".")
    worlds.treated(150, seed=3).to_csv("table.csv", index=False)
    folder.compute(bootstrap=0)
    assert not np.allclose(folder.estimates()["estimate"], first["estimate"])
    assert "The data of 2 runs are kept" in command("clean")
    assert "changed" not in command("restore", "study.yaml", "1", "--to", "back")

    results = [path for path in before if path.parts[0] == "reports" and path.name != ".drflow.json"]
    for path in (Path("study.yaml"), Path("table.csv"), *results):
        assert ("back" / path).read_bytes() == before[path], path
    pins = Path("back/requirements.txt").read_text().splitlines()
    assert {f"numpy=={np.__version__}", f"drflow=={drflow.__version__}"} < set(pins)
    assert any(pin.startswith("python-dateutil==") for pin in pins) and not any("pytest" in pin for pin in pins)

    back = type(folder)(folder.path / "back")
    assert "estimate" in back.compute_as_written()
    pd.testing.assert_frame_equal(back.estimates(), first, check_exact=True)


def test_a_version_is_kept_once_privately_and_out_of_git():
    Path("table.csv").chmod(0o600)
    shutil.copy("table.csv", "renamed.csv")
    sketch()
    sketch("other.yaml", data="renamed.csv")
    (kept,) = Path("data/versions").glob("*/*")
    assert (kept.read_bytes(), kept.stat().st_mode & 0o777) == (Path("table.csv").read_bytes(), 0o400)
    subprocess.run(["git", "init", "-q"], check=True)
    seen = subprocess.run(["git", "status", "-suall"], capture_output=True, text=True).stdout
    assert "0001.json" in seen and "versions" not in seen and "results/" not in seen


@pytest.mark.parametrize(
    ("written", "encoding"),
    [
        ("data: ../table.csv  # shared\r\n", "utf-8-sig"),
        ("data: {path: 'HERE/table.csv', delimiter: ','}\n", "utf-16"),
        ('data: "..\\table.csv"\n', "utf-8"),
        ("data: >-\n  ~/table.csv\n", "utf-8"),
        ("title: &file ../table.csv\ndata: *file\n", "utf-8"),
        ("data: link.txt\n", "utf-8"),
    ],
)
def test_a_restored_study_never_reads_todays_table(command, monkeypatch, written, encoding):

    monkeypatch.setenv("HOME", str(Path.cwd()))
    (study := Path("sub/é.yaml")).parent.mkdir()
    Path("sub/link.txt").symlink_to("../table.csv")
    text = written.replace("HERE", str(Path.cwd())) + "design: missing_outcome\noutcome: y\ncovariates: x\n"
    study.write_bytes(text.encode(encoding))
    sketch_as_written(study)
    table = Path("table.csv").read_bytes()
    Path("table.csv").write_text("changed")
    assert "became data/table.csv" in command("restore", str(study), "1", "--to", "back")
    assert Path("back/é.yaml.original").read_bytes() == study.read_bytes()
    restored, original = read_study(Path("back/é.yaml")), read_study(study)
    assert data_path(Path("back/é.yaml"), restored).read_bytes() == table
    but_the_path = {"data": {"path"}}
    assert restored.model_dump(exclude=but_the_path) == original.model_dump(exclude=but_the_path)


def test_a_parquet_folder_comes_back_after_it_and_the_study_are_deleted(command):
    worlds.treated(40).to_parquet("raw/table", partition_cols=["a"])
    sketch(data="raw/table", name="named")
    before = contents("raw")
    shutil.rmtree("raw")
    Path("study.yaml").unlink()
    command("restore", "study.yaml", "1", "--to", "back")
    assert contents("back/raw") == before
    assert Path("back/reports/named/report.html").exists()


def test_a_simulation_comes_back_with_its_published_figures(empty, monkeypatch, command):
    source = ROOT / "config/papers/bang-robins-2005-table-2.yaml"
    keys = yaml.safe_load(source.read_text())
    figures = pd.read_csv(source.parent / keys["published"], comment="#")
    figures[figures["scenario"] == keys["scenarios"][0]["name"]].to_csv(empty.path / "figures.csv", index=False)
    keys |= {"replicates": 2, "scenarios": keys["scenarios"][:1], "published": str(empty.path / "figures.csv")}
    (empty.path / "study.yaml").write_text(yaml.safe_dump(keys))
    empty.compute_as_written()
    monkeypatch.chdir(empty.path)
    command("restore", "study.yaml", "1", "--to", "back")
    Path("figures.csv").unlink()
    back = type(empty)(empty.path / "back")
    assert "simulate" in back.compute_as_written()
    assert (back.results / "simulation.csv").read_bytes() == (empty.results / "simulation.csv").read_bytes()


def test_restore_replaces_nothing_and_names_the_runs(command):
    sketch()
    before = contents(".")
    assert "left as it is" in command("restore", "study.yaml", "1", "--to", ".", status=1)
    assert "Its last is run 1" in command("restore", "study.yaml", "2", "--to", "back", status=1)
    assert contents(".") == before


def test_data_that_must_not_be_copied_are_not(command):
    sketch(keep_data=False)
    said = command("clean")
    assert "no copy of the data of study, run 1" in said and "kept" not in said
    assert "never kept, because of 'keep_data: false'" in command("restore", "study.yaml", "1", "--to", "b", status=1)
    assert list(contents(".").values()).count(Path("table.csv").read_bytes()) == 1


def test_name_and_keep_data_refit_nothing_and_hold_for_all_variants(folder):
    assert folder.compute(name="study", keep_data=False) == ["report"]
    for keys in ({"name": "other"}, {"keep_data": False}):
        with pytest.raises(InputError, match="same for all variants"):
            folder.compute(variants={"second": keys})
    for name in ("../up", "a/b", ".", "", "{key}", "x" * 61):
        with pytest.raises(InputError, match="'name' names a folder"):
            folder.compute(name=name)


def test_a_damaged_version_is_not_restored_or_called_kept_and_the_table_mends_it(command):
    sketch()
    (kept,) = Path("data/versions").glob("*/*")
    kept.chmod(0o600)
    kept.write_bytes(kept.read_bytes()[:-9])
    Path("table.csv").rename("away.csv")
    assert "are damaged" in command("restore", "study.yaml", "1", "--to", "back", status=1)
    assert not Path("back/table.csv").exists()
    assert "kept" not in command("clean")
    sketch(data="away.csv")
    assert "The data of 2 runs are kept" in command("clean")


def test_a_table_that_changes_while_it_is_copied_is_not_kept():
    with pytest.raises(InputError, match="changed while"):
        versions.keep(Path("table.csv"), "0" * 64)
    assert [path.name for path in versions.home().iterdir()] == [".gitignore"]


def test_clean_deletes_versions_only_when_asked(command):
    for seed in (1, 2, 3):
        worlds.treated(40, seed=seed).to_csv("table.csv", index=False)
        sketch()
    before = contents(".")
    assert "This would delete the data of study, runs 1, 2." in command("clean", "--versions", "--dry-run")
    assert "Would remove 2 cached stages" in command("clean", "--dry-run")
    assert contents(".") == before
    assert "Removed 2 cached stages" in command("clean")
    assert len(versions.hashes()) == 3
    assert "Deleted the data of study, runs 1, 2." in command("clean", "--versions")
    assert versions.hashes() == [digest(Path("table.csv"))]
    assert "are no longer in data/versions" in command("restore", "study.yaml", "1", "--to", "back", status=1)


def old_record(number):
    path = Path("data/history/nhefs/0001.json")
    path.parent.mkdir(parents=True)
    return json.loads(shutil.copy(ROOT / f"tests/fixtures/history-format-{number}.json", path).read_text())


@pytest.mark.parametrize("number", range(1, history.FORMAT + 1))
def test_a_record_of_each_format_lists_and_restores_with_its_table(command, number):
    record = old_record(number)
    assert record["format"] == number
    assert "by aipw: 3.39 (2.40 to 4.38)" in command("history", "nhefs.yaml")
    said = command("restore", "nhefs.yaml", "1", "--to", "part", status=1)
    assert ("The data of this run were never kept" in said) == (number == 1)
    assert record["data"]["sha256"] in said

    versions.keep(ROOT / "data/nhefs.csv", record["data"]["sha256"])
    command("restore", "nhefs.yaml", "1", "--to", "back")
    assert "1,629 rows" in command("check", "back/nhefs.yaml")
    assert read_study(Path("back/nhefs.yaml")).standard_errors == ("sandwich" if number == 1 else "auto")
    assert pd.read_csv("back/reports/nhefs/estimates.csv")["estimate"][2] == pytest.approx(3.391711871202139)


def test_clean_spares_the_only_copy_of_a_table_of_the_first_format(command):

    record = old_record(1)
    Path("data/history/nhefs/0002.json").write_text(json.dumps(record | {"stages": []}))
    with atomically(table := output_path("ingest", record["stages"][0]["key"]), sealed=True) as temporary:
        temporary.write_text("cells")
    assert "no copy of the data of nhefs, runs 1, 2" in command("clean")
    assert str(table) in command("restore", "nhefs.yaml", "1", "--to", "back", status=1)
    command("clean", "--versions")
    assert not table.exists()


def test_a_kill_at_any_write_loses_no_version_and_mixes_no_results(command, monkeypatch, tmp_path_factory):
    sketch(title="first")
    tables = [Path("table.csv").read_bytes(), worlds.treated(40, seed=2).to_csv(index=False).encode()]
    Path("table.csv").write_bytes(tables[1])
    Path("reports/study/mine.txt").write_text("mine")
    here, saved, states = Path.cwd(), tmp_path_factory.mktemp("killed"), []

    def watched(operation):
        def after_a_copy(*arguments, **options):
            """The copy is what a kill would leave at this moment, with no `finally` to tidy up."""
            if not states or contents(states[-1]) != contents(here):
                states.append(shutil.copytree(here, saved / str(len(states))))
            return operation(*arguments, **options)

        return after_a_copy

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "fdopen", "fsync"):
            patch.setattr(os, name, watched(getattr(os, name)))
        sketch(title="second")
        command("clean")
    shutil.rmtree(here)
    seen = set()
    for state in states:
        monkeypatch.chdir(state)
        titles = [path.read_text() for path in RESULTS if path.exists()]
        assert len(set(titles)) <= 1
        assert len(titles) == len(RESULTS) or not Path("reports/study/provenance.json").exists()
        assert all(map(versions.find, versions.hashes()))
        records = history.paths(history.home() / "study")
        for number in range(len(records)):
            assert "never" not in command("restore", "study.yaml", str(number + 1), "--to", f"back{number}")
            assert Path(f"back{number}/table.csv").read_bytes() == tables[number]
            assert Path(f"back{number}", RESULTS[0]).read_text() == ["first", "second"][number]
        seen.add((len(records), *titles[:1]))
        sketch(title="third")
        assert {path.read_text() for path in RESULTS} == {"third"}
        assert Path("reports/study/mine.txt").read_text() == "mine"
        assert not list(Path("reports").rglob("*.yours-*"))
        command("clean")
        assert len(list(versions.home().glob("*/*"))) == 2
    assert seen == {(1, "first"), (2, "first"), (2,), (2, "second")}
