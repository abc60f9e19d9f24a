"""The manual's examples run, and give the results that it quotes."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, extract, told

import drflow
from drflow.cli import main
from drflow.data.study import limits
from drflow.data.study.source import DataSource
from drflow.designs import schemas
from drflow.runs.stages.planning import read_study

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
# The words in which the manual states each limit.
LIMITS = {
    "JACKKNIFE_DELETIONS": "Deletions of the jackknife | {}",
    "STUDY_FILE_BYTES": "| Bytes of a study file | {} |",
    "STUDY_FILE_VALUES": "| Its values, once its aliases are expanded | {} |",
    "FORMULA_CHARACTERS": "| Characters of a formula | {} |",
    "FORMULA_NESTING": "| Its depth of nesting | {} |",
    "DESIGN_COLUMNS": "| Columns of a model | {} |",
    "CATEGORY_LEVELS": "| Levels of a category | {} |",
    "TREATMENT_LEVELS": "| Levels of a treatment | {} |",
    "FOLDS": "| Folds | {} |",
    "VISITS": "| Visits | {} |",
    "HORIZONS": "| Horizons | {} |",
    "REGIMES": "| Regimes that a target model tells apart | {} |",
    "GAMMAS": "| Values, or pairs, of gamma or delta | {} |",
    "REPLICATES": "| Replicates | {} |",
    "VARIANTS": "| Variants | {} |",
    "SUBGROUP_LEVELS": "| Levels of a column in `subgroups` | {} |",
    "IMPUTATIONS": "| Imputed copies | {} |",
    "EXPANDED_SUBJECTS": "| The sum of `counts`, beside a learner | {} |",
    "REHEARSED_SUBJECTS": "| Subjects of a study with a `rehearsal` | {} |",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def undocumented_columns(result):
    """Those that are neither columns of the estimates nor named in their table's row of the manual."""
    documented = {
        (table, column)
        for table, text in re.findall(r"^\| `(\w+)` \|(.*)", PAGES["docs/results.md"], re.MULTILINE)
        for column in re.findall(r"`(\w+)`", text)
    }
    columns = [(name, column) for name, table in result.diagnostics.items() for column in table]
    return [pair for pair in columns if pair not in documented and pair[1] not in result.estimates]


@pytest.fixture(autouse=True)
def beside_the_data(tmp_path, monkeypatch):
    for table in (ROOT / "data").glob("*.csv"):
        shutil.copy(table, tmp_path)
    monkeypatch.chdir(tmp_path)


SLOW = dict.fromkeys(("docs/coming-from.md", "docs/study-file.md", "docs/trials.md"), pytest.mark.long)


@pytest.mark.defaults
@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=SLOW.get(page, ())) for page in PAGES if blocks(page, "yaml")]
)
def test_the_studies_run(page):
    for text in blocks(page, "yaml"):
        Path("study.yaml").write_text(text, encoding="utf-8")
        keys = read_study(Path("study.yaml")).model_dump(exclude_unset=True) | {"bootstrap": 0}
        result = getattr(drflow, keys["design"])(drflow.read_table(**keys.pop("data")), **keys)
        assert result.estimates["estimate"].notna().all()
        assert undocumented_columns(result) == []
    quoted = " ".join(re.findall(r"^> (.*)", PAGES[page], re.MULTILINE))
    assert quoted or "designs/" not in page
    assert quoted in told(result)


def test_the_python_runs():
    exec("\n".join(blocks("docs/python.md", "python")), {})
    assert Path("report.html").exists()


@pytest.mark.long
def test_the_first_analysis_runs():
    for line in "".join(blocks("docs/first-analysis.md", "console")).splitlines():
        done = subprocess.run([sys.executable, "-m", *shlex.split(line)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        Path("nhefs.yaml").write_bytes(Path("nhefs.yaml").read_bytes().replace(b"bootstrap: 500", b""))
    assert Path("reports/nhefs/report.html").exists()
    assert read_study(Path("mine.yaml")).treatment == "qsmk"


@pytest.mark.long
def test_the_readme_goes_from_a_workbook_to_a_manuscript():
    extract("nhefs").iloc[:600].to_excel("mydata.xlsx", index=False)
    (commands,) = (block for block in blocks("README.md", "sh") if block.startswith("drflow"))
    for line in commands.splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0
        Path("mydata.yaml").write_text(re.sub(r"(?m)^bootstrap.*", "", Path("mydata.yaml").read_text()))
    assert Path("reports/mydata/manuscript.docx").exists()


def test_the_examples_that_are_named_can_be_copied():
    for name in set(re.findall(r"`drflow example ([\w-]+)`", "".join(PAGES.values()))):
        assert main(["example", name]) == 0
        assert main(["check", f"{name}.yaml"]) == 0


def test_the_host_workflow_can_be_planned():
    (text,) = blocks("docs/cluster.md", "snakemake")
    Path("Snakefile").write_text(text)
    Path("study.yaml").write_text("{data: table.csv, design: missing_outcome, outcome: y}")
    Path("raw.csv").touch()
    done = subprocess.run([sys.executable, "-m", "snakemake", "-n"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "tidy" in done.stdout


def test_every_key_and_limit_is_documented():
    for design, study in schemas().items():
        text = PAGES["docs/study-file.md"] + PAGES[f"docs/designs/{design}.md"]
        assert [key for key in study.model_fields if not re.search(f"`{key}`|^{key}:", text, re.MULTILINE)] == []
    assert all(key in PAGES["docs/data-files.md"] for key in DataSource.model_fields)
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert LIMITS.keys() == values.keys()
    assert [
        name for name, words in LIMITS.items() if words.format(f"{values[name]:,}") not in PAGES["docs/study-file.md"]
    ] == []


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (ROOT / page).parent / path if path else ROOT / page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-").replace("'", "") for heading in headings], (
                    page,
                    anchor,
                )
