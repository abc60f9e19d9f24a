title: "Bang and Robins (2005), Table 3: monotone dropout"
design: simulation
generator: bang_robins_c
replicates: 1000
published: published/bang-robins-2005-table-3.csv
truth: [{term: mean, visit: Y, value: 11}]
study:
  standard_errors: sandwich
  design: dropout
  estimators: [horvitz_thompson, regression, bang_robins]
# The right first regression is the one that the design implies. The paper's "true s1" only generates L2.
scenarios:
  - name: C; propensity right; outcome right
    data: {n: 500}
    study:
      visits:
        - outcome: L2
          propensity_model: &right_propensity_1 I1 * I2 + I3
          outcome_model: &right_outcome_1 I(V1**2) + V2 + I(V1**2 * V3) + I(V1**2 * V3**2) + V1:V2 + V1:V2:V3
        - outcome: Y
          propensity_model: &right_propensity_2 I1 * I2 + I3 * J
          outcome_model: &right_outcome_2 I(V1**2) + V2 + I(L2**2) + V2:L2
  - name: C; propensity right; outcome wrong
    data: {n: 500}
    study:
      visits:
        - outcome: L2
          propensity_model: *right_propensity_1
          outcome_model: &wrong_outcome_1 V1 + V2
        - outcome: Y
          propensity_model: *right_propensity_2
          outcome_model: &wrong_outcome_2 V1 + I(V2**2) + I(V3**2) + L2
  - name: C; propensity wrong; outcome right
    data: {n: 500}
    study:
      visits:
        - outcome: L2
          propensity_model: &wrong_propensity_1 I2 + I3
          outcome_model: *right_outcome_1
        - outcome: Y
          propensity_model: &wrong_propensity_2 J
          outcome_model: *right_outcome_2
  - name: C; propensity wrong; outcome wrong
    data: {n: 500}
    study:
      visits:
        - outcome: L2
          propensity_model: *wrong_propensity_1
          outcome_model: *wrong_outcome_1
        - outcome: Y
          propensity_model: *wrong_propensity_2
          outcome_model: *wrong_outcome_2
