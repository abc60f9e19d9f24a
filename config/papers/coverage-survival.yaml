title: Bias and coverage with times to an event
design: simulation
generator: competing_events
replicates: 500
published: published/coverage-survival.csv
study: {design: survival, time: time, status: status, treatment: A, horizons: 5, covariates: [X, Z], estimators: aipw}
truth:
  - {term: "difference[1 vs 0]", visit: 5, value: -0.13409}
  - {term: "restricted_mean_difference[1 vs 0]", visit: 5, value: 0.42872}
scenarios:
  - name: all right
    data: {n: 600}
  - name: propensity wrong
    data: {n: 600}
    study: {propensity_model: Z}
  - name: censoring wrong
    data: {n: 600}
    study: {censoring_model: Z}
  - name: propensity and censoring wrong
    data: {n: 600}
    study: {propensity_model: Z, censoring_model: Z}
  - name: outcome wrong
    data: {n: 600}
    study: {outcome_model: Z}
  - name: outcome and propensity wrong
    data: {n: 600}
    study: {outcome_model: Z, propensity_model: Z}
  - name: all right; 150 subjects
    data: {n: 150}
