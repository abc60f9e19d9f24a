title: Collaborative TMLE with two strong instruments among the covariates
design: simulation
generator: with_instruments
replicates: 100
published: published/collaborative-tmle.csv
study: {design: point_treatment, outcome: y, treatment: a, covariates: [w1, w2, z1, z2], estimators: [ctmle, tmle]}
truth: [{term: 'difference[1 vs 0]', value: 1}]
scenarios:
  - {name: default models, data: {n: 1000}}
  - {name: outcome model lacks a confounder, data: {n: 1000}, study: {outcome_model: w1 + z1 + z2}}
