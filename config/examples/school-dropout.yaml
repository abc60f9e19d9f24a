# Data: the Junior School Project (Mortimore et al., 1988).
title: Mathematics scores of girls and boys over three years
data: ../../data/school.csv
design: dropout
id: id
time: year
outcome: math
group: gender
randomized: false  # each gender keeps its own covariates
intermittent: censor  # some pupils miss a year and come back
propensity_model: raven + lag(math) + lag(english)
outcome_model: raven + lag(math) + lag(english)
cluster: school
bootstrap: 500
