"""One folder for each design, and their registry. What several designs use is in `shared/`."""

import dis
import importlib
from collections.abc import Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from drflow.data.study.branches import Branch, stated_branches
from drflow.data.study.schema import Study
from drflow.data.study.validation import BadKey, validate_as
from drflow.errors import suggestion
from drflow.pipeline.design import Design

# The files of a design's folder, and what each must define.
PARTS = {
    "spec.py": ("KEYS", "ESTIMATORS", "DEFAULTS"),
    "analysis.py": ("prepare", "check", "working_models", "fit_propensity", "fit_outcome", "assemble", "summarise"),
    "report.py": ("question", "answer", "methods", "figures"),
    "section.html": (),
}
DESIGNS: dict[str, Design] = {}


def register(package: str) -> None:
    """Add the design in a package, under the name of its folder."""
    folder, name = Path(importlib.import_module(package).__path__[0]), package.rpartition(".")[2]
    for file, names in PARTS.items():
        if not (folder / file).is_file():
            raise TypeError(f"The design {name} lacks {file}.")
        # From the compiled code: to import it would load pandas into every process that only plans.
        code = SourceFileLoader(package, str(folder / file)).get_code(package) if names else None
        defined = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_NAME"} if code else ()
        if lacking := [part for part in names if part not in defined]:
            raise TypeError(f"The design {name} lacks {', '.join(lacking)} in {file}.")
    spec = importlib.import_module(f"{package}.spec")
    if spec.KEYS.roles is Study.roles:
        raise TypeError(f"The design {name} lacks roles() among its keys.")
    DESIGNS[name] = Design(name, package, spec.KEYS, {entry.name: entry for entry in spec.ESTIMATORS}, spec.DEFAULTS)


register("drflow.designs.missing_outcome")
register("drflow.designs.point_treatment")
register("drflow.designs.survival")
register("drflow.designs.dropout")
register("drflow.designs.longitudinal_treatment")
register("drflow.designs.nonmonotone")
register("drflow.designs.shadow")
register("drflow.designs.missing_covariate")


def schemas() -> dict[str, type[Study]]:
    return {name: design.keys for name, design in DESIGNS.items()}


def validate(keys: Mapping[str, Any]) -> Study:
    design = keys.get("design")
    if design is None:
        raise BadKey(f"The key 'design' is missing. Choose from {', '.join(DESIGNS)}.")
    if not isinstance(design, str) or design not in DESIGNS:
        raise BadKey(f"There is no design {design!r}. {suggestion(str(design), DESIGNS)}", ("design",))
    return validate_as(DESIGNS[design].keys, keys, schemas())


def analyses(study: Study) -> list[tuple[Branch, Study]]:
    """The study itself, its variants and its secondary outcomes."""
    return [(branch, branch.of(study, schemas())) for branch in stated_branches(study)]
