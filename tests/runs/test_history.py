"""Variants, the record of runs, and cleaning the store."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import worlds
from helpers import ROOT, assert_same_numbers

import drflow
from drflow.cli import main
from drflow.data.tables import changes


def test_variants_share_the_stages_that_they_do_not_change(folder):
    variants = {"simple": {"outcome_model": "x", "bootstrap": 0}, "same": {"seed": 1}}
    assert folder.compute(variants=variants) == ["fit_outcome", "estimate", "combine", "report"]
    table, frame = pd.read_csv(folder.results / "variants.csv"), pd.read_csv(folder.path / "table.csv")
    alone = drflow.point_treatment(frame, outcome="y", treatment="a", covariates=["x", "z"], outcome_model="x")
    assert_same_numbers(table.query("variant == 'simple'"), alone)
    assert_same_numbers(table.query("variant == 'same'"), folder.estimates())
    assert (folder.results / "figures/variants.png").read_bytes().startswith(b"\x89PNG")


def test_history_says_what_changed_and_clean_keeps_it(folder, monkeypatch, capsys):
    before, frame = folder.estimates(), pd.read_csv(folder.path / "table.csv", float_precision="round_trip")
    frame.loc[:2, "x"] += 1
    pd.concat([frame, worlds.treated(10, seed=5)]).assign(extra=1).to_csv(folder.path / "table.csv", index=False)
    folder.compute(bootstrap=0)
    published = folder.published()
    moved = folder.estimates()["estimate"][2] - before["estimate"][2]

    (foreign := folder.path / "data/store/mine/table.parquet").parent.mkdir()
    foreign.touch()
    assert "Removed 8 cached stages" in folder.command("clean").stdout
    assert foreign.exists()
    assert folder.published() == published
    assert folder.compute(bootstrap=0) == []

    shutil.rmtree(folder.path / "data/store")
    monkeypatch.chdir(folder.path)
    assert main(["history", "study.yaml"]) == 0
    _, second, third, _ = capsys.readouterr().out.split("\n\n")
    for words in ("10 rows added", "columns added: 'extra'", "columns altered: 'x' (3 cells)\n", "bootstrap: 20 -> 0"):
        assert words in second
    assert f"{moved:+.2g}" in second
    assert "nothing changed" in third


def test_a_record_of_the_first_format_opens(tmp_path, monkeypatch, capsys):
    record = json.loads((ROOT / "tests/fixtures/history-format-1.json").read_text())
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data/history/old").mkdir(parents=True)
    later = record | {"packages": record["packages"] | {"numpy": "9.0"}}
    for name, text in enumerate([json.dumps(record), "{", json.dumps(later), json.dumps(record | {"format": 99})], 1):
        (tmp_path / f"data/history/old/{name:04}.json").write_text(text)
    assert main(["history", "old.yaml"]) == 0
    said = capsys.readouterr().out
    assert "difference[1 vs 0] by aipw: 3.39 (2.40 to 4.38); 1,629 rows" in said
    assert all(words in said for words in ("is damaged", "-> 9.0", "0 of 3 moved", "newer drflow"))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda data: data[::-1], ["rows reordered"]),
        (lambda data: data.drop(index=[3, 7]), ["2 rows removed"]),
        (lambda data: data.assign(z=data.z.mask(data.index == 4)), ["columns altered: 'z' (1 cell)"]),
        (lambda data: data.assign(z=data.z.mask(data.index < 9, 1 - data.z))[1:],
         ["1 row removed", "columns altered: 'z' (8 cells)"]),
        (lambda data: data.assign(x=np.roll(data.x, 1)), ["columns altered: 'x' (50 cells)"]),
        (lambda data: data.assign(raw=[b"\xff"] * 50, lists=[[1]] * 50), ["columns added: 'raw', 'lists'"]),
        (lambda data: data.rename(columns={"x": "w"}), ["columns added: 'w'", "columns removed: 'x'"]),
    ],
)  # fmt: skip
def test_the_changes_between_two_tables(tmp_path, change, expected):
    frame, tables = worlds.treated(50)[["x", "z", "y"]], []
    for name, own in (("old", frame), ("new", change(frame))):
        own.to_parquet(tmp_path / name, index=False)
        tables.append(changes.hashed(tmp_path / name))
    assert changes.between(*map(changes.described, tables), *tables) == expected
