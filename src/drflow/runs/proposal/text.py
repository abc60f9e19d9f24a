"""A proposal as a commented study file."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from drflow.data.formulas.tokens import quote
from drflow.data.tables.columns import label
from drflow.designs import DESIGNS
from drflow.errors import printable
from drflow.runs.proposal.draft import Proposal

_ROLES = {
    "id": "the subject",
    "time": "the visit",
    "outcome": "an empty cell means missing",
    "status": "how follow-up ended",
    "treatment": "what is compared",
    "group": "a trial's arms",
    "weights": "sampling weights",
    "strata": "the survey's strata",
    "imputed": "the number of the imputed copy",
    "cluster": "the unit that was sampled",
    "shadow": "related to the outcome, with no other link to its being missing",
    "incomplete": "the covariate that is partly observed",
    "event": "the value of the outcome whose risk is estimated",
    "reference": "the level that the others are compared with, or that means untreated",
}
_OF_EVENTS = {"time": "from the start of treatment to the end of follow-up", "event": "the status of interest"}


def study_text(proposal: Proposal, data: Any, labels: Mapping[str, str]) -> str:
    if proposal.categorical:
        categorical = proposal.categorical if any(proposal.categorical.values()) else list(proposal.categorical)
        data = ({"path": data} if isinstance(data, str) else data) | {"categorical": categorical}
    lines = [
        "# These are guesses from the table's names, values and gaps. Read each line before you trust a result.",
        *(line for caution in proposal.cautions for line in _comment(f"Note: {caution}")),
        "",
        "# title: The question that the report answers",
        f"data: {_value(data)}",
        "",
        *_comment(f"{proposal.reason} The designs are {', '.join(DESIGNS)}."),
        f"design: {proposal.design}",
    ]
    meanings = _ROLES | (_OF_EVENTS if proposal.horizon else {})
    for key, name in (proposal.roles | proposal.levels).items():
        meaning = "; ".join(filter(None, [labels.get(name), meanings[key]]))
        lines.append(f"{key}: {_value(name)}  # {_one_line(meaning)}")
    if proposal.horizon:
        lines.append(f"censored: {_value(proposal.censored)}  # the statuses that mean no event; any others compete")
        lines.append(f"horizons: [{label(proposal.horizon)}]  # the times by which risks are estimated")
    if proposal.visits:
        role = "treatment" if proposal.treatment_changes else "outcome"
        lines.append("visits:  # in time order; each may have its own propensity_model and outcome_model")
        for visit, name in enumerate(proposal.visits):
            lines += [f"  - {role}: {_value(name)}", *_visit_models(proposal, visit)]
    if proposal.comes_back:
        lines.append("intermittent: censor  # some subjects miss a visit and come back; this ignores what follows")
    if proposal.subset:
        lines += ["", *(line for reason in proposal.subset.values() for line in _comment(reason))]
        lines.append(f"subset: {_value(' and '.join(proposal.subset))}")
    return "\n".join([*lines, "", *_adjustment(proposal), "", *_options(proposal), ""])


def _visit_models(proposal: Proposal, visit: int) -> Iterator[str]:
    """In wide data, the earlier treatments and what was measured at the visit before."""
    if proposal.by_visit and visit:
        past = [*proposal.covariates, *proposal.visits[:visit], *proposal.by_visit[visit]]
        yield f"    propensity_model: {_value(' + '.join(map(quote, past)))}"
        yield f"    outcome_model: {_value(' + '.join(map(quote, [*past, proposal.visits[visit]])))}"


def _adjustment(proposal: Proposal) -> Iterator[str]:
    treated = proposal.treatment_changes or {"treatment", "group"} & proposal.roles.keys()
    yield from _comment(
        "What to adjust for. Remove whatever was measured after the treatment began, or is caused by it."
        if treated
        else "What to adjust for: whatever predicts both the outcome and its being missing."
    )
    if proposal.changing:
        treatment = proposal.roles.get("treatment")
        lagged = [*filter(None, [treatment]), proposal.roles["outcome"], *proposal.changing]
        terms = [*map(quote, proposal.covariates), *(f"lag({quote(name)})" for name in lagged)]
        yield "# lag(x) is x at the visit before."
        yield f"propensity_model: {_value(' + '.join(terms))}"
        yield f"outcome_model: {_value(' + '.join([quote(treatment), *terms] if treatment else terms))}"
    else:
        if (proposal.visits and not proposal.by_visit) or "id" in proposal.roles:
            yield "# Each visit's models also get the earlier visits."
        yield f"covariates: {_value(proposal.covariates)}"
    if proposal.incomplete and "imputed" not in proposal.roles:
        gaps = ", ".join(proposal.incomplete)
        yield from _comment(f"With gaps: {gaps}. 'indicator' and 'drop' are quicker, but often biased.")
        yield "missing_covariates: impute"
    for sentence in omissions(proposal):
        yield from _comment(sentence)


def omissions(proposal: Proposal, most: int = 200) -> Iterator[str]:
    by_reason = defaultdict(list)
    for name, reason in proposal.left_out.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        more = f" and {len(names) - most:,} more" if len(names) > most else ""
        yield f"Left out, as it {reason}: {', '.join(names[:most])}{more}."


def _options(proposal: Proposal) -> Iterator[str]:
    if proposal.design == "nonmonotone":
        yield "# gamma: [-0.1, 0, 0.1]  # above 0, larger outcomes are more often missing; by default, a grid to suit"
        yield "# bootstrap: 500"
    elif proposal.incomplete or "imputed" in proposal.roles:
        yield "# bootstrap: 200  # in each imputed copy"
    else:
        yield "# bootstrap: 1000  # adds percentile intervals to the usual ones"
    if not proposal.changing:
        yield "# A formula replaces 'covariates' in one model. C(x) makes a number a category."
        past = f" + lag({quote(proposal.roles['outcome'])})" if "id" in proposal.roles else ""
        yield from _comment(f"outcome_model: x + I(x**2) + C(z){past}")
    if not proposal.subset:
        yield "# subset: age >= 18"
    yield from (f"# {key}: COLUMN" for key in ("weights", "cluster") if key not in proposal.roles)


def _value(value: Any) -> str:
    # Between single quotes, a condition's own quotes would have to be doubled.
    style = '"' if isinstance(value, str) and "'" in value else None
    options: Any = {"default_flow_style": True, "allow_unicode": True, "width": 10**9, "sort_keys": False}
    return yaml.safe_dump([value], default_style=style, **options).strip()[1:-1]


def _one_line(text: str) -> str:
    return re.sub(r"\s+", " ", printable(text))


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), 110, initial_indent="# ", subsequent_indent="# ")
