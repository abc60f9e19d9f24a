title: A third of two confounders missing at random
design: simulation
replicates: 500
published: published/coverage-imputation.csv
truth: [{term: 'difference[1 vs 0]', value: 1}]
study: {design: point_treatment, outcome: y, treatment: a, estimators: [aipw]}
scenarios:
  - name: imputed
    generator: incomplete_confounders
    data: {n: 1000}
    study: &imputed {covariates: [x, z, group], missing_covariates: impute, imputations: 5}
  - name: imputed; binary outcome
    generator: incomplete_confounders
    data: {n: 1000, binary: 1}
    truth: [{term: 'difference[1 vs 0]', value: 0}]
    study: *imputed
  - {name: indicator, generator: incomplete_confounders, study: {covariates: [x, z, group], missing_covariates: indicator}}
  - {name: dropped, generator: incomplete_confounders, study: {covariates: [x, z, group], missing_covariates: drop}}
