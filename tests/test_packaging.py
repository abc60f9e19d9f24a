"""The ways of installing drflow agree."""

import tomllib

import yaml
from helpers import ROOT
from packaging.requirements import Requirement


def bounds(lines):
    return {requirement.name: requirement.specifier for requirement in map(Requirement, lines)}


def test_the_conda_environment_has_every_library_within_the_same_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *from_conda, from_pip = yaml.safe_load((ROOT / "workflow/envs/drflow.yaml").read_text())["dependencies"]
    # The package of the plain name would bring Qt.
    listed = [line.replace("matplotlib-base", "matplotlib") for line in from_conda] + from_pip["pip"]
    assert bounds(listed) == bounds([f"python{project['requires-python']}", "pip", *project["dependencies"]])
