title: Bias and coverage under a dynamic regime
design: simulation
generator: guided_treatment
replicates: 500
published: published/coverage-regimes.csv
study:
  design: longitudinal_treatment
  id: id
  time: visit
  treatment: a
  outcome: y
  regimes: {once high: high == 1 or lag(a) == 1}
  estimators: [tmle, bang_robins]
truth: [{term: 'mean[once high]', value: 3.784}]
scenarios:
  - name: propensity wrong
    data: {n: 1000}
    study:
      propensity_model: driver + high + lag(a)
      outcome_model: a + high + I(a * high) + lag(a) + state + driver + I(driver**2)
  - name: outcome wrong
    data: {n: 1000}
    study:
      propensity_model: driver + I(driver**2) + high + lag(a)
      outcome_model: a + high + I(a * high) + lag(a) + state + driver
