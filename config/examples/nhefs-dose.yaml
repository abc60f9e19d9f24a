# Data: NHEFS, by the US National Center for Health Statistics; extract by Hernán and Robins.
title: Weight gain and the change in cigarettes a day
data: ../../data/nhefs.csv
design: point_treatment
subset: smokeintensity <= 25 and observed(wt82_71)
outcome: wt82_71
treatment: smkintensity82_71
propensity_model: sex + race + age + I(age**2) + smokeintensity + smokeyrs + wt71
outcome_model: poly(smkintensity82_71, 2) + sex + race + age + I(age**2) + smokeintensity + smokeyrs + wt71
target_model: smkintensity82_71 + I(smkintensity82_71**2)
estimators: [aipw, wls, ipw, regression, naive]
bootstrap: 200
