# Data: NHEFS, by the US National Center for Health Statistics; extract by Hernán and Robins.
title: Does the effect of quitting smoking depend on how it is analysed?
data: ../../data/nhefs.csv
design: point_treatment
outcome: wt82_71  # missing for 63 people, who stay in the analysis
treatment: qsmk
covariates: [sex, race, age, smokeintensity, smokeyrs, wt71]
estimators: [aipw, ipw, regression]
variants:
  weighed again: {subset: observed(wt82_71)}
  more covariates:
    covariates: [sex, race, age, smokeintensity, smokeyrs, wt71, education, exercise, active]
  curved in age:
    outcome_model: sex + race + bs(age, df=4) + smokeintensity + smokeyrs + wt71
