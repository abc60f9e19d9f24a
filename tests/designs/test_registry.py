"""A design is one folder and one line in the registry."""

import ast
import re
import shutil
import sys

import pytest
import worlds
from helpers import ROOT, assert_same_numbers, row, section

import drflow
from drflow.api.running import run
from drflow.designs import DESIGNS, register, validate

NAME = "benchmarked"
PARTS = {
    "spec.py": ["KEYS", "ESTIMATORS", "DEFAULTS", "roles"],
    "analysis.py": ["prepare", "check", "working_models", "fit_propensity", "fit_outcome", "assemble", "summarise"],
    "report.py": ["question", "answer", "methods", "figures"],
    "section.html": [],
}


@pytest.fixture
def new_design(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/fixtures" / NAME, tmp_path / NAME)
    (folder / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    yield folder
    DESIGNS.pop(NAME, None)
    for module in [module for module in sys.modules if module.partition(".")[0] == NAME]:
        del sys.modules[module]


def test_a_new_design_gets_its_estimates_and_its_report_with_no_other_edit(new_design, tmp_path):
    frame, keys = worlds.missing(300), {"outcome": "y", "covariates": ["x", "z"], "bootstrap": 5}
    register(NAME)
    result = run(frame, validate(keys | {"design": NAME, "benchmark": 0.5}))
    expected = drflow.missing_outcome(frame, **keys, estimators=["aipw", "ipw"])
    assert_same_numbers(result, expected, ["estimate", "std_error", "boot_std_error"])
    excess = row(expected, "aipw", "mean")["estimate"] - 0.5
    assert result.diagnostics["excess"]["excess"][0] == pytest.approx(excess)

    html = result.to_html(tmp_path / "report.html").read_text()
    assert "<h1>Is the mean of y above 0.5?</h1>" in html
    assert '<a href="#excess">' in html
    assert 'alt="The excess over the benchmark' in section(html, "Against the benchmark")
    methods = section(html, "Methods, for a manuscript")
    assert "a benchmark that was fixed in advance" in methods
    assert "missing at random" not in methods
    with pytest.raises(drflow.InputError, match="'benchmark' is missing"):
        validate(keys | {"design": NAME})


@pytest.mark.parametrize("file", PARTS)
def test_a_design_that_lacks_a_file_is_not_registered(new_design, file):
    (new_design / file).unlink()
    with pytest.raises(TypeError, match=f"lacks {file}"):
        register(NAME)
    assert NAME not in DESIGNS


@pytest.mark.parametrize(("file", "part"), [(file, part) for file, parts in PARTS.items() for part in parts])
def test_a_design_that_lacks_a_part_is_not_registered(new_design, file, part):
    path = new_design / file
    path.write_text(re.sub(rf"\b{part}(?=\(| =)", "misnamed", path.read_text()))
    with pytest.raises(TypeError, match=f"lacks {part}"):
        register(NAME)
    assert NAME not in DESIGNS


def test_no_other_code_holds_the_name_of_a_design():
    """A message may point to a design. Only a string that is the name and no more can be tested against."""
    source, offenders = ROOT / "src/drflow", []
    allowed = ("__init__.py", "designs/__init__.py", "api/functions.py", "runs/proposal/")
    for path in [*source.rglob("*.py"), *source.rglob("*.html")]:
        place, text = path.relative_to(source).as_posix(), path.read_text(encoding="utf-8")
        if path.suffix == ".py":
            strings = {node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant)}
        else:
            strings = set(re.findall(r"""["'](\w+)["']""", text))
        offenders += [
            (place, name)
            for name in DESIGNS
            if name in strings and not place.startswith((*allowed, f"designs/{name}/"))
        ]
    assert offenders == []
