title: The coverage that a rehearsal foretells, where the models are right and where both miss a product
design: simulation
replicates: 10
published: published/rehearsal.csv
study: {estimators: [aipw], second_opinion: false, rehearsal: 50}
scenarios:
  - &treatment
    name: treatment; 800; right
    generator: treatment_with_omitted_term
    data: {n: 800, shape: 0}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *treatment, name: treatment; 800; product, data: {n: 800, shape: 2}}
  - {<<: *treatment, name: treatment; 100; right, data: {n: 100, shape: 0}}
  - {<<: *treatment, name: treatment; 100; product, data: {n: 100, shape: 2}}
  - &binary
    name: binary; 3000; right
    generator: treatment_with_omitted_term
    data: {n: 3000, binary: 1, shape: 0}
    truth: [{term: 'difference[1 vs 0]', value: 0}]
    study: {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *binary, name: binary; 3000; product, data: {n: 3000, binary: 1, shape: 2}}
  - {<<: *binary, name: binary; 150; right, data: {n: 150, binary: 1, shape: 0}}
  - {<<: *binary, name: binary; 150; product, data: {n: 150, binary: 1, shape: 2}}
  - &missing
    name: missing; 800; right
    generator: response_with_omitted_term
    data: {n: 800, shape: 0}
    truth: [{term: 'mean', value: 1}]
    study: {design: missing_outcome, outcome: y, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *missing, name: missing; 800; product, data: {n: 800, shape: 2}}
  - &missing_binary
    name: missing binary; 3000; right
    generator: response_with_omitted_term
    data: {n: 3000, binary: 1, shape: 0}
    truth: [{term: 'mean', value: 0.394}]
    study: {design: missing_outcome, outcome: y, covariates: [x1, x2, x3, x4, x5]}
  - {<<: *missing_binary, name: missing binary; 3000; product, data: {n: 3000, binary: 1, shape: 2}}
  - &dropout
    name: dropout; 1500; right
    generator: dropout_with_omitted_term
    data: {n: 1500, shape: 0}
    truth: [{term: 'mean', visit: 2, value: 0}]
    study: {design: dropout, id: id, time: visit, outcome: y, covariates: [x]}
  - {<<: *dropout, name: dropout; 1500; product, data: {n: 1500, shape: 2}}
  - {<<: *dropout, name: dropout; 100; right, data: {n: 100, shape: 0}}
  - {<<: *dropout, name: dropout; 100; product, data: {n: 100, shape: 2}}
