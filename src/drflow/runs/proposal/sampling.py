"""The columns that say how the sample was drawn: weights, strata and sampling units."""

from collections.abc import Mapping

import pandas as pd

from drflow.data.tables.names import COPY, PSU, STRATA
from drflow.runs.proposal import names
from drflow.runs.proposal.draft import Proposal


def sampling_roles(
    frame: pd.DataFrame, free: list[str], labels: Mapping[str, str], proposal: Proposal
) -> dict[str, str]:
    """`weights`, `strata`, `cluster` and `imputed`. All such columns are left out of the covariates."""
    positive = [name for name in free if frame[name].dtype == float and (frame[name] >= 0).all()]
    positive = [name for name in positive if frame[name].nunique() > 2 or frame[name].min() > 0]
    weights = [name for name in positive if names.named(names.WEIGHTS, [name, labels.get(name, "")])]
    others = names.named(names.OTHER_WEIGHTS, positive)
    clusters, strata = names.named(PSU, free), names.named(STRATA, free)
    proposal.left_out |= dict.fromkeys([*weights, *others], "looks like a weight")
    proposal.left_out |= dict.fromkeys(
        [*clusters, *strata, *names.named(names.UNIT, free)],
        "looks like a sampling unit or a stratum; it may belong in 'cluster', or in the covariates",
    )
    if not weights and (clusters or strata) and (either := names.named(names.BODY_OR_SAMPLING_WEIGHT, positive)):
        proposal.cautions.append(f"If {either[0]} is a sampling weight, move it from the covariates to 'weights'.")
    copies = [name for name in names.named(COPY, free) if frame[name].value_counts().nunique() == 1]
    proposal.left_out |= dict.fromkeys(copies, "numbers the imputed copies")
    if weights and (prefix := _replicates(others)):
        proposal.cautions.append(
            f"{prefix}1 and the like seem to be replicate weights. With the method from the survey's manual, they "
            f"can replace any strata and cluster: 'replicate_weights: {{columns: {prefix}, method: METHOD}}'."
        )
    # Without weights or sampling units, a stratum is more likely a trial's.
    found = {
        "weights": weights,
        "strata": strata if weights or clusters else [],
        "cluster": clusters,
        "imputed": copies,
    }
    return {key: columns[0] for key, columns in found.items() if columns}


def _replicates(columns: list[str]) -> str:
    prefixes = [name.rstrip("0123456789") for name in columns if name[-1].isdigit()]
    return next((prefix for prefix in prefixes if prefixes.count(prefix) > 2), "")
