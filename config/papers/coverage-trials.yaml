# With delta, a true mean is that under missing at random plus what the missing gain, by numerical integration.
title: Bias and coverage in a randomised trial, with and without a shift of its missing outcomes
design: simulation
generator: randomised_trial
replicates: 1000
published: published/coverage-trials.csv
study:
  design: dropout
  group: arm
  randomized: true
  estimators: [aipw]
  second_opinion: false
scenarios:
- name: 200 subjects
  data: {n: 200}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 0.7}
  - {term: 'mean[1]', visit: y3, value: -0.175}
  study:
    visits:
    - {outcome: y1, propensity_model: x, outcome_model: x}
    - {outcome: y2, propensity_model: x + y1, outcome_model: x + y1}
    - {outcome: y3, propensity_model: x + y2, outcome_model: x + y2}
- name: propensity wrong; known allocation
  data: {n: 800}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 0.7}
  - {term: 'mean[1]', visit: y3, value: -0.175}
  study:
    visits:
    - {outcome: y1, propensity_model: '1', outcome_model: x}
    - {outcome: y2, propensity_model: '1', outcome_model: x + y1}
    - {outcome: y3, propensity_model: '1', outcome_model: x + y2}
    allocation: {1: 2, 0: 1}
- name: outcome wrong; delta
  data: {n: 800}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 1.3517}
  - {term: 'mean[1]', visit: y3, value: 0.2287}
  study:
    visits:
    - {outcome: y1, propensity_model: x, outcome_model: x}
    - {outcome: y2, propensity_model: x + y1, outcome_model: x}
    - {outcome: y3, propensity_model: x + y2, outcome_model: x}
    delta: {1: 2, 0: -1}
- name: binary; delta
  data: {n: 800, binary: 1}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 0.2352}
  - {term: 'mean[1]', visit: y3, value: 0.5918}
  study:
    visits:
    - {outcome: y1, propensity_model: x, outcome_model: x}
    - {outcome: y2, propensity_model: x + y1, outcome_model: x + y1}
    - {outcome: y3, propensity_model: x + y2, outcome_model: x + y2}
    delta: {1: 1.5, 0: -1.5}
