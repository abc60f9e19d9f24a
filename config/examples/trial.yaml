# Data: simulated, with no real patients.
title: A simulated trial with dropout
data: ../../data/trial.csv
design: dropout
id: USUBJID
time: AVISITN
outcome: AVAL
group: TRT01P
reference: Placebo
covariates: [BASE, SEX]
randomized: true
delta: {Drug: [0, 2, 4, 6, 8], Placebo: [-4, -2, 0, 2, 4]}  # points of the score
labels: {AVAL: the symptom score, AVISITN: week, TRT01P: treatment, BASE: baseline score, SEX: sex}
