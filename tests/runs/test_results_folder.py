"""Whose results and history a folder holds, and the user's own things in it."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from sketches import sketch

from drflow.cli import main
from drflow.errors import InputError

pytestmark = pytest.mark.usefixtures("beside_a_table")

RESULTS = Path("reports/study")


def titles(name="study", state="data"):
    paths = sorted(Path(state, "history", name).glob("*.json"))
    return [json.loads(path.read_text())["study"]["title"] for path in paths]


def as_in_format_1():
    (RESULTS / ".drflow.json").unlink()
    record = json.loads((path := Path("data/history/study/0001.json")).read_text())
    del record["study_file_from_here"]
    path.write_text(json.dumps(record | {"format": 1}))


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(("second", "keys"), [("sub/study.yaml", {}), ("study.yml", {}), ("b.yaml", {"name": "study"})])
def test_a_second_study_of_one_name_is_refused_until_it_has_its_own(capsys, old, second, keys):
    sketch(title="first")
    if old:
        as_in_format_1()
    table = str(Path("table.csv").absolute())
    with pytest.raises(InputError, match=r"another study, .*study\.yaml\. Give .* 'name: study-2'"):
        sketch(second, data=table, title="second", **keys)
    assert main(["history", second]) == 1
    assert "is another study's" in capsys.readouterr().err
    sketch(second, data=table, title="second", name="study-2")
    assert (RESULTS / "report.html").read_text() == "first"
    assert (titles(), titles("study-2")) == (["first"], ["second"])


def test_without_its_results_a_study_still_has_its_history_to_itself():
    sketch(title="first")
    shutil.rmtree("reports")
    sketch("study.yml", title="second")
    assert (titles(), titles("study~2")) == (["first"], ["second"])


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_study_whose_folder_is_moved_or_copied_is_still_itself(monkeypatch, tmp_path, carry, old):
    sketch(title="first")
    if old:
        as_in_format_1()
    monkeypatch.chdir(carry(Path.cwd(), tmp_path / "elsewhere"))
    sketch(title="second", outcome="z", covariates="x")
    assert titles() == ["first", "second"]
    assert not list(RESULTS.rglob("*.yours-*"))


def test_a_moved_study_file_is_itself_but_another_question_is_not(capsys):
    sketch(title="first")
    Path("study.yaml").unlink()
    with pytest.raises(InputError, match="or move reports/study away"):
        sketch("other/study.yaml", data="../table.csv", outcome="z", covariates="x")
    sketch("moved/study.yaml", data="../table.csv", title="second")
    assert titles() == ["first", "second"]
    assert main(["history", "moved/study.yaml"]) == 0
    assert "study file: " in capsys.readouterr().out


def test_projects_that_share_their_state_share_no_history(monkeypatch, tmp_path):
    monkeypatch.setenv("DRFLOW_STATE", str(state := tmp_path / "state"))
    first = Path.cwd()
    sketch(title="first")
    assert main(["restore", "study.yaml", "1", "--to", "../back"]) == 0
    monkeypatch.chdir("../back")
    sketch(title="restored")
    monkeypatch.chdir(first.rename(tmp_path / "moved"))
    sketch(title="moved")
    assert (titles(state=state), titles("study~2", state)) == (["first", "moved"], ["restored"])


def test_a_link_stays_a_link_and_the_users_things_stay_as_they_are(tmp_path):
    RESULTS.parent.mkdir()
    RESULTS.symlink_to(target := tmp_path / "shared")
    sketch(title="first", files=["figures/gone.png"])
    (target / "empty/too").mkdir(parents=True)
    (target / "link").symlink_to("nowhere")
    for name in ("figures/mine.png", "variants.csv"):
        (target / name).write_text("mine")
    inodes = {path: path.lstat().st_ino for path in (target, target / "figures/mine.png", target / "link")}
    sketch(title="second", files=["variants.csv"])
    assert RESULTS.is_symlink() and (target / "empty/too").is_dir()
    assert {path: path.lstat().st_ino for path in inodes} == inodes
    assert [(target / name).read_text() for name in ("variants.csv", "variants.yours-1.csv")] == ["second", "mine"]
    assert not (target / "figures/gone.png").exists()


def test_a_file_held_open_on_nfs_blocks_no_run(monkeypatch):
    sketch()
    unlink, rename = os.unlink, os.rename

    def as_on_nfs(path, **options):
        if Path(path).name.startswith(".nfs"):
            raise OSError(errno.EBUSY, "Device or resource busy")
        if Path(path).name == "report.html":
            return rename(path, Path(path).with_name(f".nfs{os.urandom(8).hex()}"))
        return unlink(path, **options)

    (stuck := Path("reports/.study.old/.nfs0001")).parent.mkdir()
    stuck.touch()
    monkeypatch.setattr(os, "unlink", as_on_nfs)
    for title in ("second", "third"):
        sketch(title=title)
        assert (RESULTS / "report.html").read_text() == title
    assert len(list(RESULTS.glob(".nfs*"))) == 2
