title: "Bang and Robins (2005), Table 2: a missing outcome (A) and a treatment effect (B)"
design: simulation
replicates: 1000
published: published/bang-robins-2005-table-2.csv
study:
  standard_errors: sandwich
  outcome: Y
  estimators: [horvitz_thompson, regression, bang_robins]
# The paper prints the wrong propensity models without an intercept, but its figures need one.
scenarios:
  - name: A; propensity right; outcome right
    generator: bang_robins_a
    data: {n: 500}
    truth: [{term: mean, value: 1}]
    study:
      design: missing_outcome
      propensity_model: I1 * I2 + I3
      outcome_model: I(V1**2) + V2 + V2:V3
  - name: A; propensity right; outcome wrong
    generator: bang_robins_a
    data: {n: 500}
    truth: [{term: mean, value: 1}]
    study:
      design: missing_outcome
      propensity_model: I1 * I2 + I3
      outcome_model: V1 + I(V2**2)
  - name: A; propensity wrong; outcome right
    generator: bang_robins_a
    data: {n: 500}
    truth: [{term: mean, value: 1}]
    study:
      design: missing_outcome
      propensity_model: I1 + I3
      outcome_model: I(V1**2) + V2 + V2:V3
  - name: A; propensity wrong; outcome wrong
    generator: bang_robins_a
    data: {n: 500}
    truth: [{term: mean, value: 1}]
    study:
      design: missing_outcome
      propensity_model: I1 + I3
      outcome_model: V1 + I(V2**2)
  - name: B; propensity right; outcome right
    generator: bang_robins_b
    data: {n: 500}
    truth: [{term: "difference[1 vs 0]", value: 2}]
    study:
      design: point_treatment
      treatment: A
      propensity_model: I1 * I2 + I3
      outcome_model: A:I(V1**2) + A:V2 + I(1 - A):V2:V3 + I(1 - A):V3
  - name: B; propensity right; outcome wrong
    generator: bang_robins_b
    data: {n: 500}
    truth: [{term: "difference[1 vs 0]", value: 2}]
    study:
      design: point_treatment
      treatment: A
      propensity_model: I1 * I2 + I3
      outcome_model: A:V1 + I(1 - A):I(V2**2)
  - name: B; propensity wrong; outcome right
    generator: bang_robins_b
    data: {n: 500}
    truth: [{term: "difference[1 vs 0]", value: 2}]
    study:
      design: point_treatment
      treatment: A
      propensity_model: I3 + V4
      outcome_model: A:I(V1**2) + A:V2 + I(1 - A):V2:V3 + I(1 - A):V3
  - name: B; propensity wrong; outcome wrong
    generator: bang_robins_b
    data: {n: 500}
    truth: [{term: "difference[1 vs 0]", value: 2}]
    study:
      design: point_treatment
      treatment: A
      propensity_model: I3 + V4
      outcome_model: A:V1 + I(1 - A):I(V2**2)
