# Data: NHEFS, by the US National Center for Health Statistics; extract by Hernán and Robins.
title: Mean weight gain, allowing for those who were not weighed again
data: ../../data/nhefs.csv
design: missing_outcome
outcome: wt82_71
covariates: [qsmk, sex, race, age, smokeintensity, smokeyrs, wt71]
estimators: all
bootstrap: 500
