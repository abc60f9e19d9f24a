"""The manual's examples run, and give the results that it quotes."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import drflow
from drflow.data.study import limits
from drflow.data.study.source import DataSource
from drflow.designs import schemas
from drflow.runs.stages.planning import read_study

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def beside_the_data(tmp_path, monkeypatch):
    for table in (ROOT / "data").glob("*.csv"):
        shutil.copy(table, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_the_studies_run(page):
    for text in blocks(page, "yaml"):
        Path("study.yaml").write_text(text, encoding="utf-8")
        keys = read_study(Path("study.yaml")).model_dump(exclude_unset=True) | {"bootstrap": 0}
        result = getattr(drflow, keys["design"])(drflow.read_table(**keys.pop("data")), **keys)
        assert result.estimates["estimate"].notna().all()
    quoted = " ".join(re.findall(r"^> (.*)", PAGES[page], re.MULTILINE))
    assert quoted or "designs/" not in page
    assert quoted in " ".join(repr(result).split())


def test_the_python_runs():
    exec("\n".join(blocks("docs/python.md", "python")), {})
    assert Path("report.html").exists()


def test_the_first_analysis_runs():
    for line in "".join(blocks("docs/first-analysis.md", "console")).splitlines():
        done = subprocess.run([sys.executable, "-m", *shlex.split(line)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        Path("nhefs.yaml").write_bytes(Path("nhefs.yaml").read_bytes().replace(b"bootstrap: 500", b""))
    assert Path("reports/nhefs/report.html").exists()
    assert read_study(Path("mine.yaml")).treatment == "qsmk"


def test_every_key_and_limit_is_documented():
    for design, study in schemas().items():
        text = PAGES["docs/study-file.md"] + PAGES[f"docs/designs/{design}.md"]
        assert [key for key in study.model_fields if not re.search(f"`{key}`|^{key}:", text, re.MULTILINE)] == []
    assert all(key in PAGES["docs/data-files.md"] for key in DataSource.model_fields)
    assert all(f"{value:,}" in "".join(PAGES.values()) for name, value in vars(limits).items() if name.isupper())


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (ROOT / page).parent / path if path else ROOT / page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page, anchor)
