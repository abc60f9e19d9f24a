# Data: the US National Longitudinal Survey of Youth (Vella and Verbeek, 1998).
title: Does staying in a union raise wages?
data: ../../data/wages.csv
design: longitudinal_treatment
id: nr
time: year
treatment: union
outcome: lwage  # the log hourly wage; its value in 1987 is the outcome
propensity_model: educ + black + married + lag(union) + lag(lwage)
outcome_model: educ + black + married + union + lag(union) + lag(lwage)
bootstrap: 500
