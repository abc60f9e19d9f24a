# Data: the Junior School Project (Mortimore et al., 1988).
title: Could the pupils who missed a test change the gap between girls and boys?
data: ../../data/school.csv
design: nonmonotone
id: id
time: year
outcome: english
group: gender
randomized: false  # each gender keeps its own covariates
propensity_model: raven + lag(english)
outcome_model: raven + lag(english)
gamma: [-0.06, -0.04, -0.02, 0, 0.02, 0.04, 0.06]  # for each point of the score
cluster: school
