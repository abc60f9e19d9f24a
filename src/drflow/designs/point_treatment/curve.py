"""The dose-response curve that a structural model implies, averaged over any effect modifiers."""

from collections.abc import Sequence

import numpy as np

from drflow.data.sample import Sample
from drflow.inference.estimation import Estimate
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable


def dose_response(doses: Array, designs: Sequence[Array], sample: Sample, estimates: Sequence[Estimate]) -> Diagnostics:
    """From the target's design at each dose. Standard errors are by the delta method, with the modifiers held fixed."""
    family, shares, rows = FAMILIES[sample.family], sample.sampling.weights / sample.sampling.weights.sum(), []
    for estimate in estimates:
        if estimate.parameters is None:
            continue
        shared = {"estimator": estimate.estimator, "df": estimate.fewest_df}
        for dose, design in zip(doses, designs, strict=True):
            mean = family.mean(design @ estimate.parameters)
            gradient = (shares * family.mu_eta(mean)) @ design
            error = np.nan if estimate.covariance is None else np.sqrt(gradient @ estimate.covariance @ gradient)
            rows.append(shared | {"dose": dose, "estimate": shares @ mean, "std_error": error})
    return Diagnostics({"dose_response": ResultTable(rows, ["estimator", "dose", "estimate", "std_error", "df"])})
