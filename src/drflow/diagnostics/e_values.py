"""How strong an unmeasured confounder would have to be (VanderWeele and Ding, 2017)."""

import math
from collections.abc import Sequence

from drflow.diagnostics import Diagnostics
from drflow.inference.intervals import Row
from drflow.results.tables import Tidy

# A difference of d standard deviations is about a risk ratio of exp(0.91 d).
LOG_RATIO_PER_SD = 0.91
_TERMS = {"gaussian": "difference[", "binomial": "risk_ratio[", "poisson": "rate_ratio["}


def e_value(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_values(estimates: Sequence[Row], family: str, spread: float) -> Diagnostics:
    """`spread` is the outcome's standard deviation."""
    rows = []
    for row in estimates:
        if not (row["term"].startswith(_TERMS[family]) and "estimate" in row and spread > 0):
            continue
        values = [row.get(key, math.nan) for key in ("estimate", "conf_low", "conf_high")]
        if family == "gaussian":
            values = [math.exp(min(max(LOG_RATIO_PER_SD * value / spread, -300), 300)) for value in values]
        ratio, low, high = values
        nearest = math.nan if math.isnan(low) else min(max(1.0, low), high)
        found = {"risk_ratio": ratio, "e_value": e_value(ratio), "e_value_of_interval": e_value(nearest)}
        rows.append({"estimator": row["estimator"], "term": row["term"]} | found)
    return Diagnostics({"e_values": Tidy(rows, list(rows[0]))} if rows else {})
