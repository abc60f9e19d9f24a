"""The columns that say how the sample was drawn: weights, strata and sampling units."""

from collections.abc import Mapping

import pandas as pd

from drflow.runs.proposal import names
from drflow.runs.proposal.draft import Proposal


def sampling_roles(
    frame: pd.DataFrame, free: list[str], labels: Mapping[str, str], proposal: Proposal
) -> dict[str, str]:
    """`weights` and `cluster`. All such columns are left out of the covariates."""
    positive = [name for name in free if frame[name].dtype == float and (frame[name] >= 0).all()]
    positive = [name for name in positive if frame[name].nunique() > 2 or frame[name].min() > 0]
    weights = [name for name in positive if names.named(names.WEIGHTS, [name, labels.get(name, "")])]
    others = names.named(names.OTHER_WEIGHTS, positive)
    clusters, strata = names.named(names.PSU, free), names.named(names.STRATA, free)
    proposal.left_out |= dict.fromkeys([*weights, *others], "looks like a weight")
    proposal.left_out |= dict.fromkeys(
        [*clusters, *strata, *names.named(names.UNIT, free)],
        "looks like a sampling unit or a stratum; it may belong in 'cluster', or in the covariates",
    )
    if not weights and (clusters or strata) and (either := names.named(names.BODY_OR_SAMPLING_WEIGHT, positive)):
        proposal.cautions.append(f"If {either[0]} is a sampling weight, move it from the covariates to 'weights'.")
    if clusters and strata and frame[strata[0]].groupby(frame[clusters[0]], observed=True).nunique().max() > 1:
        proposal.cautions.append(
            f"{clusters[0]} is numbered within {strata[0]}. Join the two in a new column and give that as 'cluster', "
            "or the standard errors will ignore the sampling units."
        )
        clusters = []
    return {key: columns[0] for key, columns in (("weights", weights), ("cluster", clusters)) if columns}
