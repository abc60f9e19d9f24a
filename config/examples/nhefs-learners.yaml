# Data: NHEFS, by the US National Center for Health Statistics; extract by Hernán and Robins.
title: Quitting smoking and weight gain, with machine-learned working models
data: ../../data/nhefs.csv
design: point_treatment
subset: observed(wt82_71)
outcome: wt82_71
treatment: qsmk
covariates: [sex, race, age, education, smokeintensity, smokeyrs, exercise, active, wt71]
propensity_model: {learner: gradient_boosting}
outcome_model: {learner: random_forest, min_samples_leaf: 10}
estimators: [aipw, tmle, naive]
