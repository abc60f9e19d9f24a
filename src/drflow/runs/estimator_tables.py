"""The tables of docs/estimators.md: `python -m drflow.runs.estimator_tables`."""

from collections.abc import Sequence

from drflow.designs import DESIGNS
from drflow.estimators.table import EVERYTHING, SHARED, Estimator
from drflow.pipeline.design import Design


def markdown() -> str:
    """One for the shared estimators, and one for each design that has its own."""
    users = [design for design in DESIGNS.values() if any(entry in SHARED for entry in design.estimators.values())]
    tables = [_table(", ".join(f"`{design.name}`" for design in users), SHARED, users)]
    others = [design for design in DESIGNS.values() if design not in users]
    return "\n\n".join(tables + [_table(f"`{one.name}`", list(one.estimators.values()), [one]) for one in others])


def _table(title: str, entries: Sequence[Estimator], designs: list[Design]) -> str:
    lines = [
        f"For {title}:",
        "",
        "| estimator | what it is | needs to be right | beyond means | also |",
        "|---" * 5 + "|",
    ]
    for entry in entries:
        lacking = ", ".join(f"`{design.name}`" for design in designs if entry.name not in design.estimators)
        remarks = {
            "Beats `ipw`": entry.beats_weighting,
            "A risk may leave [0, 1]": not entry.in_range,
            "Not part of `all`": entry.chooses_terms,
            "No counts": "binomial" in entry.families and "poisson" not in entry.families,
            f"Not in {lacking}": lacking,
        }
        needs = {"none": "(no adjustment)", "any": "any candidate"}.get(entry.needs, f"{entry.needs} model")
        features = "all" if entry.features == EVERYTHING else ", ".join(sorted(entry.features))
        also = ". ".join(remark for remark, holds in remarks.items() if holds)
        lines.append(f"| `{entry.name}` | {entry.summary} | {needs} | {features} | {also} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
