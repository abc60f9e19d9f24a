title: Coverage in a stratified two-stage sample
design: simulation
replicates: 1000
published: published/coverage-surveys.csv
truth: [{term: 'difference[1 vs 0]', value: 1}]
study: {design: point_treatment, outcome: y, treatment: a, estimators: [aipw]}
scenarios:
  - name: 15 strata of 2 units
    generator: two_stage_survey
    data: {strata: 15, units: 2}
    truth: &survey_truth [{term: 'difference[1 vs 0]', value: 1}, {term: 'mean[0]', value: 0}]
    study: &survey {covariates: [x, rare], weights: weight, strata: stratum, cluster: psu}
  - {name: 5 strata of 4 units, generator: two_stage_survey, data: {strata: 5, units: 4}, truth: *survey_truth, study: *survey}
  - name: a domain
    generator: two_stage_survey
    data: {strata: 15, units: 2}
    truth: *survey_truth
    study: {<<: *survey, subset: coin == 1}
