title: Coverage of the three-step estimator, on the design of Rotnitzky et al. (2012), Table 1
design: simulation
generator: kang_schafer
replicates: 1000
published: published/coverage-three-step.csv
truth: [{term: mean, value: 210}]
study:
  design: missing_outcome
  outcome: Y
  estimators: [rotnitzky]
scenarios:
  - name: n 1000; seen if A is 1; propensity right; outcome right
    data: {n: 1000, observed_if: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 1; propensity wrong; outcome right
    data: {n: 1000, observed_if: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 1; propensity right; outcome wrong
    data: {n: 1000, observed_if: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 1000; seen if A is 0; propensity right; outcome right
    data: {n: 1000, observed_if: 0}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 0; propensity wrong; outcome right
    data: {n: 1000, observed_if: 0}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 0; propensity right; outcome wrong
    data: {n: 1000, observed_if: 0}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 200; seen if A is 1; propensity right; outcome right
    data: {n: 200, observed_if: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 1; propensity wrong; outcome right
    data: {n: 200, observed_if: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 1; propensity right; outcome wrong
    data: {n: 200, observed_if: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 200; seen if A is 0; propensity right; outcome right
    data: {n: 200, observed_if: 0}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 0; propensity wrong; outcome right
    data: {n: 200, observed_if: 0}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 0; propensity right; outcome wrong
    data: {n: 200, observed_if: 0}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
