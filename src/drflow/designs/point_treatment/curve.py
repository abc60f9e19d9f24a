"""The dose-response curve that a structural model implies, averaged over any effect modifiers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drflow.inference.estimation import Estimate
from drflow.inference.solvers import Array
from drflow.inference.solvers.losses import FAMILIES
from drflow.results.diagnostics import Diagnostics
from drflow.results.tables import ResultTable


@dataclass(frozen=True)
class Curve:
    doses: Array
    designs: Sequence[Array]  # the target model's, at each dose
    weights: Array
    family: str

    def dose_response(self, estimates: Sequence[Estimate]) -> Diagnostics:
        """Standard errors are by the delta method, with the modifiers' distribution held fixed."""
        family, shares, rows = FAMILIES[self.family], self.weights / self.weights.sum(), []
        for estimate in estimates:
            if estimate.parameters is None:
                continue
            for dose, design in zip(self.doses, self.designs, strict=True):
                mean = family.mean(design @ estimate.parameters)
                gradient = (shares * family.mu_eta(mean)) @ design
                error = np.nan if estimate.covariance is None else np.sqrt(gradient @ estimate.covariance @ gradient)
                rows.append(
                    {"estimator": estimate.estimator, "dose": dose, "estimate": shares @ mean, "std_error": error}
                )
        return Diagnostics({"dose_response": ResultTable(rows, ["estimator", "dose", "estimate", "std_error"])})
