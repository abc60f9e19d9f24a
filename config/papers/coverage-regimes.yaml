title: Bias and coverage under a dynamic regime
design: simulation
generator: guided_treatment
replicates: 1000
published: published/coverage-regimes.csv
study:
  design: longitudinal_treatment
  id: id
  time: visit
  treatment: a
  outcome: y
  regimes: {never: false, once high: high == 1 or lag(a) == 1}
truth: [{term: 'mean[once high]', value: 3.784}, {term: 'difference[once high vs never]', value: 3.01}]
scenarios:
  - name: propensity wrong
    data: {n: 2000}
    study:
      propensity_model: driver + high + lag(a)
      outcome_model: a * high + lag(a) + state + driver + I(driver**2)
      estimators: [tmle, bang_robins, regression]
  - name: outcome wrong
    data: {n: 2000}
    study:
      propensity_model: driver + I(driver**2) + high + lag(a)
      outcome_model: a * high + lag(a) + state + driver
      estimators: [tmle, bang_robins, ipw]
  - name: binary; outcome wrong
    data: {n: 2000, binary: 1}
    truth: [{term: 'mean[once high]', value: 0.6218}]
    study:
      propensity_model: driver + I(driver**2) + high + lag(a)
      outcome_model: a * high + lag(a) + state + driver
      estimators: [tmle, bang_robins, ipw]
