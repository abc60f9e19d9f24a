title: Does quitting smoking change weight?
data: ../data/nhefs.csv
design: point_treatment
outcome: wt82_71  # kilograms gained from 1971 to 1982
treatment: qsmk  # 1 for those who quit in between
subset: observed(wt82_71)
propensity_model: >-
  sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2)
  + smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)
outcome_model: >-
  sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2)
  + smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)
estimators: [aipw, rotnitzky, wls, bang_robins, ipw, horvitz_thompson, regression, naive]
bootstrap: 1000
