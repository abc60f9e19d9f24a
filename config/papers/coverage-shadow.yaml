title: Bias and coverage with a shadow variable
design: simulation
generator: shadow_variable
replicates: 1000
published: published/coverage-shadow.csv
study: {design: shadow, outcome: Y, shadow: Z, estimators: [aipw, extended_weights, extended_outcome]}
scenarios:
  - name: gaussian; propensity right; outcome right
    data: {n: 1000}
    truth: [{term: mean, value: 0.15617}]
    study: {propensity_model: X1 + I(X1**2), outcome_model: X1 + X2 + I(X1**2)}
  - name: gaussian; propensity wrong; outcome right
    data: {n: 1000}
    truth: [{term: mean, value: 0.15617}]
    study: {propensity_model: X1, outcome_model: X1 + X2 + I(X1**2)}
  - name: gaussian; propensity right; outcome wrong
    data: {n: 1000}
    truth: [{term: mean, value: 0.15617}]
    study: {propensity_model: X1 + I(X1**2), outcome_model: X1 + X2}
  - name: gaussian; propensity wrong; outcome wrong
    data: {n: 1000}
    truth: [{term: mean, value: 0.15617}]
    study: {propensity_model: X1, outcome_model: X1 + X2}
  - name: binary; propensity right; outcome right
    data: {n: 2000, binary: 1}
    truth: [{term: mean, value: 0.52893}]
    study: {propensity_model: X1 + I(X1**2), outcome_model: X1 + X2 + I(X1**2)}
  - name: binary; propensity wrong; outcome right
    data: {n: 2000, binary: 1}
    truth: [{term: mean, value: 0.52893}]
    study: {propensity_model: X1, outcome_model: X1 + X2 + I(X1**2)}
  - name: binary; propensity right; outcome wrong
    data: {n: 2000, binary: 1}
    truth: [{term: mean, value: 0.52893}]
    study: {propensity_model: X1 + I(X1**2), outcome_model: X1 + X2}
  - name: binary; propensity wrong; outcome wrong
    data: {n: 2000, binary: 1}
    truth: [{term: mean, value: 0.52893}]
    study: {propensity_model: X1, outcome_model: X1 + X2}
