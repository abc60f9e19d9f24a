title: Bias and coverage of Cox regression with a missing covariate
design: simulation
generator: two_phase_cohort
replicates: 300
published: published/coverage-cox.csv
study:
  {design: missing_covariate, family: cox, time: time, status: status, incomplete: X, covariates: Z, estimators: aipw}
truth:
  - {term: X, value: 1}
  - {term: Z, value: -0.5}
scenarios:
  - name: defaults
    data: {n: 1500}
  - name: propensity wrong
    data: {n: 1500}
    study: {propensity_model: Z, imputation_model: status + Z * time}
  - name: imputation wrong
    data: {n: 1500}
    study: {propensity_model: status * Z, imputation_model: Z}
  - name: normal covariate
    data: {n: 1500, normal: 1}
    study: {propensity_model: status * Z}
  - name: case-cohort; known probabilities
    data: {n: 3000, subcohort: 0.1}
    study: {propensity_model: {column: p}}
  - name: case-cohort; estimated probabilities
    data: {n: 3000, subcohort: 0.1}
  - name: case-cohort; normal covariate
    data: {n: 3000, subcohort: 0.1, normal: 1}
  - name: 200 subjects
    data: {n: 200}
    study: {propensity_model: status * Z}
