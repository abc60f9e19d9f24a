# Data: NHEFS, by the US National Center for Health Statistics; extract by Hernán and Robins.
title: Does quitting smoking change weight?
data: ../../data/nhefs.csv
design: point_treatment
outcome: wt82_71  # missing for 63 people, who stay in the analysis
treatment: qsmk
covariates: [sex, race, age, smokeintensity, smokeyrs, wt71]
bootstrap: 500
