title: What the second opinion flags, and what following its advice mends
design: simulation
replicates: 60
published: published/second-opinion.csv
study: {estimators: [aipw], second_opinion: true, standard_errors: sandwich}
scenarios:
  - &continuous
    name: continuous; right
    generator: treatment_with_omitted_term
    data: {n: 800, shape: 0}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *continuous, name: continuous; only the outcome model wrong, data: {n: 800, shape: 1, in_treatment: 0}}
  - {<<: *continuous, name: continuous; square, data: {n: 800, shape: 1}}
  - {<<: *continuous, name: continuous; square; advice followed, data: {n: 800, shape: 1}, follow_advice: true}
  - {<<: *continuous, name: continuous; product, data: {n: 800, shape: 2}}
  - {<<: *continuous, name: continuous; product; advice followed, data: {n: 800, shape: 2}, follow_advice: true}
  - {<<: *continuous, name: continuous; step, data: {n: 800, shape: 3}}
  - {<<: *continuous, name: continuous; step; advice followed, data: {n: 800, shape: 3}, follow_advice: true}
  - &binary
    name: binary; right
    generator: treatment_with_omitted_term
    data: {n: 3000, binary: 1, shape: 0}
    truth: [{term: 'difference[1 vs 0]', value: 0}]
    study: {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *binary, name: binary; square, data: {n: 3000, binary: 1, shape: 1}}
  - {<<: *binary, name: binary; square; advice followed, data: {n: 3000, binary: 1, shape: 1}, follow_advice: true}
  - {<<: *binary, name: binary; product, data: {n: 3000, binary: 1, shape: 2}}
  - {<<: *binary, name: binary; product; advice followed, data: {n: 3000, binary: 1, shape: 2}, follow_advice: true}
  - {<<: *binary, name: binary; step, data: {n: 3000, binary: 1, shape: 3}}
  - {<<: *binary, name: binary; step; advice followed, data: {n: 3000, binary: 1, shape: 3}, follow_advice: true}
  - &dropout
    name: dropout; right
    generator: dropout_with_omitted_term
    data: {n: 1500, shape: 0}
    truth: [{term: mean, visit: 2, value: 0}]
    study: {design: dropout, id: id, time: visit, outcome: y, covariates: [x]}
  - {<<: *dropout, name: dropout; square, data: {n: 1500, shape: 1}}
  - {<<: *dropout, name: dropout; square; advice followed, data: {n: 1500, shape: 1}, follow_advice: true}
  - {<<: *dropout, name: dropout; product, data: {n: 1500, shape: 2}}
  - {<<: *dropout, name: dropout; product; advice followed, data: {n: 1500, shape: 2}, follow_advice: true}
  - {<<: *dropout, name: dropout; step, data: {n: 1500, shape: 3}}
  - {<<: *dropout, name: dropout; step; advice followed, data: {n: 1500, shape: 3}, follow_advice: true}
