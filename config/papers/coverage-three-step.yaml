title: Coverage of the three-step estimator, on the designs of Rotnitzky et al. (2012) and with dropout
design: simulation
generator: kang_schafer
replicates: 1000
published: published/coverage-three-step.csv
scenarios:
- name: continuous; n 1000; seen if A is 1; propensity wrong
  data: {n: 1000, observed_if: 1}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky]
- name: continuous; n 1000; seen if A is 1; outcome wrong
  data: {n: 1000, observed_if: 1}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky]
- name: continuous; n 1000; seen if A is 0; propensity wrong
  data: {n: 1000, observed_if: 0}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky]
- name: continuous; n 1000; seen if A is 0; outcome wrong
  data: {n: 1000, observed_if: 0}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky]
- name: continuous; n 200; seen if A is 1; propensity wrong
  data: {n: 200, observed_if: 1}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky]
- name: continuous; n 200; seen if A is 1; outcome wrong
  data: {n: 200, observed_if: 1}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky]
- name: continuous; n 200; seen if A is 0; propensity wrong
  data: {n: 200, observed_if: 0}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky]
- name: continuous; n 200; seen if A is 0; outcome wrong
  data: {n: 200, observed_if: 0}
  truth: [{term: mean, value: 210}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky]
- name: binary; n 1000; seen if A is 1; propensity wrong
  data: {n: 1000, observed_if: 1, binary: 1}
  truth: [{term: mean, value: 0.04914}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky, aipw]
- name: binary; n 1000; seen if A is 1; outcome wrong
  data: {n: 1000, observed_if: 1, binary: 1}
  truth: [{term: mean, value: 0.04914}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky, aipw]
- name: binary; n 1000; seen if A is 0; propensity wrong
  data: {n: 1000, observed_if: 0, binary: 1}
  truth: [{term: mean, value: 0.04914}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: X1 + X2 + X3 + X4
    outcome_model: L1 + L2 + L3 + L4
    estimators: [rotnitzky, aipw]
- name: binary; n 1000; seen if A is 0; outcome wrong
  data: {n: 1000, observed_if: 0, binary: 1}
  truth: [{term: mean, value: 0.04914}]
  study:
    design: missing_outcome
    outcome: Y
    propensity_model: L1 + L2 + L3 + L4
    outcome_model: X1 + X2 + X3 + X4
    estimators: [rotnitzky, aipw]
- name: dropout; propensity wrong
  generator: trial_with_dropout
  data: {n: 1000}
  truth:
  - {term: Intercept, visit: y3, value: 2.25}
  study:
    design: dropout
    target_model: '1'
    visits:
    - {outcome: y1, propensity_model: arm + l0, outcome_model: arm + l0 + I(l0**2)}
    - {outcome: y2, propensity_model: arm + l1 + y1, outcome_model: arm + l1 + y1 + I(l1**2)}
    - {outcome: y3, propensity_model: arm + l2 + y2, outcome_model: arm + l2 + y2 + I(l2**2)}
    estimators: [rotnitzky]
- name: dropout; outcome wrong
  generator: trial_with_dropout
  data: {n: 1000}
  truth:
  - {term: Intercept, visit: y3, value: 2.25}
  study:
    design: dropout
    target_model: '1'
    visits:
    - {outcome: y1, propensity_model: arm + l0 + I(l0**2), outcome_model: arm + l0}
    - {outcome: y2, propensity_model: arm + l1 + y1 + I(l1**2), outcome_model: arm + l1 + y1}
    - {outcome: y3, propensity_model: arm + l2 + y2 + I(l2**2), outcome_model: arm + l2 + y2}
    estimators: [rotnitzky]
