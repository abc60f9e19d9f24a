title: "Rotnitzky et al. (2012), Table 2: a binary outcome missing at random"
design: simulation
generator: kang_schafer
replicates: 1000
published: published/rotnitzky-2012-table-2.csv
scale: 100
# The paper centres its errors here. The exact mean is 0.04914.
truth: [{term: mean, value: 0.0496}]
study:
  standard_errors: sandwich
  design: missing_outcome
  outcome: Y
  estimators: [regression, aipw, ipw, cao, rotnitzky]
scenarios:
  - name: n 200; seen if A is 1; propensity right; outcome right
    data: {n: 200, observed_if: 1, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 1; propensity wrong; outcome right
    data: {n: 200, observed_if: 1, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 1; propensity right; outcome wrong
    data: {n: 200, observed_if: 1, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 200; seen if A is 1; propensity wrong; outcome wrong
    data: {n: 200, observed_if: 1, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 1000; seen if A is 1; propensity right; outcome right
    data: {n: 1000, observed_if: 1, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 1; propensity wrong; outcome right
    data: {n: 1000, observed_if: 1, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 1; propensity right; outcome wrong
    data: {n: 1000, observed_if: 1, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 1000; seen if A is 1; propensity wrong; outcome wrong
    data: {n: 1000, observed_if: 1, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 200; seen if A is 0; propensity right; outcome right
    data: {n: 200, observed_if: 0, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 0; propensity wrong; outcome right
    data: {n: 200, observed_if: 0, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 200; seen if A is 0; propensity right; outcome wrong
    data: {n: 200, observed_if: 0, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 200; seen if A is 0; propensity wrong; outcome wrong
    data: {n: 200, observed_if: 0, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 1000; seen if A is 0; propensity right; outcome right
    data: {n: 1000, observed_if: 0, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 0; propensity wrong; outcome right
    data: {n: 1000, observed_if: 0, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: L1 + L2 + L3 + L4}
  - name: n 1000; seen if A is 0; propensity right; outcome wrong
    data: {n: 1000, observed_if: 0, binary: 1}
    study: {propensity_model: L1 + L2 + L3 + L4, outcome_model: X1 + X2 + X3 + X4}
  - name: n 1000; seen if A is 0; propensity wrong; outcome wrong
    data: {n: 1000, observed_if: 0, binary: 1}
    study: {propensity_model: X1 + X2 + X3 + X4, outcome_model: X1 + X2 + X3 + X4}
