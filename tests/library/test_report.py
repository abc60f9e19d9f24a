import re

import worlds
from helpers import row

import drflow


def test_the_report_is_one_file_with_the_headline_and_the_checks(tmp_path):
    result = drflow.point_treatment(worlds.treated(400), outcome="y", treatment="a", covariates="x", bootstrap=20)
    html = result.to_html(tmp_path / "report.html").read_text()
    assert f"{row(result, 'aipw', 'difference[1 vs 0]')['estimate']:.2f} higher with a = 1 than with a = 0" in html
    assert all(heading in html for heading in ("Overlap", "Balance", "Specification tests", "Provenance"))
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', html))


def test_balance_is_the_standardised_difference():
    frame = worlds.treated(400)
    result = drflow.point_treatment(frame, outcome="y", treatment="a", propensity_model="z", outcome_model="bs(x, 4)")
    balance, arms = result.diagnostics["balance"].set_index("covariate"), frame.groupby("a").x
    assert abs(balance.loc["x", "before"] - arms.mean().diff()[1] / arms.var(ddof=0).mean() ** 0.5) < 1e-12
    assert abs(balance.loc["z", "after"]) < 1e-10
