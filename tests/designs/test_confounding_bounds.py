import numpy as np
import pandas as pd
import pytest
from helpers import extract, row
from worlds import expit, treated

import drflow
from drflow.designs.point_treatment.confounding import largest_bias

ARMS = {"outcome": "y", "treatment": "a", "estimators": "aipw"}
DIFFERENCE = "difference[1 vs 0]"


def test_nhefs_agrees_with_doubleml(tmp_path):
    """DoubleML 0.11's sensitivity analysis, given the same fitted values."""
    covariates = ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71"]
    frame = extract("nhefs").dropna(subset="wt82_71")
    result = drflow.point_treatment(
        frame, outcome="wt82_71", treatment="qsmk", covariates=covariates, estimators="aipw"
    )
    bounds, estimate = result.diagnostics["confounding_bounds"], row(result, "aipw", DIFFERENCE)["estimate"]
    first = bounds.iloc[0]
    assert first[["sigma2", "nu2", "robustness_value"]].tolist() == pytest.approx(
        [54.70780, 5.960481, 0.17113], abs=1e-5
    )
    bias = largest_bias(first["sigma2"], first["nu2"], 0.03, 0.03)
    assert [estimate - bias, estimate + bias] == pytest.approx([2.84421, 3.94431], abs=1e-5)
    assert first["benchmark"] == "age" and set(bounds["benchmark"]) == set(covariates)
    page = " ".join(result.to_html(tmp_path / "report.html").read_text().split())
    assert "would have to explain 17.1%" in page and f"anywhere from {first['low']:.2f} to {first['high']:.2f}" in page


@pytest.mark.parametrize("population", ["all", "treated"])
def test_a_hidden_twin_of_a_covariate_is_just_within_its_bounds(population):
    """The twin acts as the covariate does, and linearly, which is nearly the worst case."""
    random = np.random.default_rng(0)
    x, twin = random.normal(size=(2, 20_000))
    a = 1 * (random.random(20_000) < expit(0.3 * (x + twin)))
    frame = pd.DataFrame({"x": x, "a": a, "y": a + 0.3 * (x + twin) + random.normal(size=20_000)})
    result = drflow.point_treatment(frame, covariates="x", population=population, **ARMS)
    estimate, (bounds,) = row(result, "aipw", DIFFERENCE), result.diagnostics["confounding_bounds"].itertuples()
    assert estimate["conf_low"] > 1
    assert bounds.low == pytest.approx(1, abs=2.5 * estimate["std_error"])


def test_counts_many_covariates_and_several_arms():
    noise = {f"u{k}": column for k, column in enumerate(np.random.default_rng(0).normal(size=(12, 600)))}
    table = treated(600, levels=3, lost=True).assign(n=np.arange(600) % 2 + 1, **noise)
    keys = ARMS | {"covariates": [*noise, "x", "z"]}
    bounds = drflow.point_treatment(table, counts="n", **keys).diagnostics["confounding_bounds"]
    assert bounds.groupby("term").size().to_dict() == {DIFFERENCE: 12, "difference[2 vs 0]": 12}
    assert bounds["benchmark"].iloc[0] in ("x", "z")
    rows = drflow.point_treatment(table.loc[table.index.repeat(table["n"])], **keys).diagnostics["confounding_bounds"]
    pd.testing.assert_frame_equal(bounds.head(2), rows.head(2))
