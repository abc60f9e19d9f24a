"""How strong an unmeasured confounder would have to be (VanderWeele and Ding, 2017)."""

import math

from drflow.results.diagnostics import Diagnostics
from drflow.results.results import Results
from drflow.results.tables import ResultTable

# A difference of d standard deviations is about a risk ratio of exp(0.91 d).
LOG_RATIO_PER_SD = 0.91
_KINDS = {"gaussian": "difference", "binomial": "risk_ratio", "poisson": "rate_ratio"}


def e_value(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_values(results: Results) -> Diagnostics:
    rows, spread, table = [], results.outcome_sd, results.estimates
    columns = (table[name].tolist() for name in ("estimator", "term", "estimate", "conf_low", "conf_high"))
    for estimator, term, *values in zip(*columns, strict=True):
        if results.terms[term].kind != _KINDS[results.family] or math.isnan(values[0]) or not spread > 0:
            continue
        if results.family == "gaussian":
            values = [math.exp(min(max(LOG_RATIO_PER_SD * value / spread, -300), 300)) for value in values]
        ratio, low, high = values
        nearest = math.nan if math.isnan(low) else min(max(1.0, low), high)
        row = {"risk_ratio": ratio, "e_value": e_value(ratio), "e_value_of_interval": e_value(nearest)}
        rows.append({"estimator": estimator, "term": term} | row)
    return Diagnostics({"e_values": ResultTable(rows, list(rows[0]))} if rows else {})
