title: "Bang and Robins (2005), Table 4: a marginal structural model"
design: simulation
generator: bang_robins_d
replicates: 1000
published: published/bang-robins-2005-table-4.csv
truth: [{term: Intercept, value: -1}, {term: cumulative, value: 20}]
study:
  standard_errors: sandwich
  design: longitudinal_treatment
  outcome: Y
  target_model: cumulative
  estimators: [naive, ipw, regression, bang_robins]
# The wrong models are our best reading of the paper's Table 1, and do not give all of its figures.
scenarios:
  - name: D; propensity right; outcome right
    data: {n: 500}
    study:
      visits:
        - treatment: A1
          propensity_model: &right_propensity_1 I1 * I2 + I3
          outcome_model: &right_outcome_1 >-
            A1 + A1:(I(V1**2) + V2 + I(V1**2 * V3) + I(V1**2 * V3**2) + V1:V2 + V1:V2:V3)
            + I(1 - A1):(V1 + V2 + I(V1**2) + V1:V2)
        - treatment: A2
          propensity_model: &right_propensity_2 A1 + A1:(I1 * I2 + I3 * J) + I(1 - A1):(I1 + I2 + I3 + J)
          outcome_model: &right_outcome_2 >-
            A1 * A2 + I(A1 * A2):(I(V1**2) + V2 + I(L2**2) + V2:L2) + I(A1 * (1 - A2)):(I(V1**2) + V2 + I(L2**2))
            + I((1 - A1) * A2):(V1 + V2 + L2) + I((1 - A1) * (1 - A2)):(V1 + V1:L2)
  - name: D; propensity right; outcome wrong
    data: {n: 500}
    study:
      visits:
        - treatment: A1
          propensity_model: *right_propensity_1
          outcome_model: &wrong_outcome_1 A1 + A1:I(V1**2) + I(1 - A1):(V1 + V2)
        - treatment: A2
          propensity_model: *right_propensity_2
          outcome_model: &wrong_outcome_2 A1 * A2 + (A1 + A1:A2):I(V1**2) + I((1 - A1) * A2):(V1 + V2 + L2) + I((1 - A1) * (1 - A2)):V1
  - name: D; propensity wrong; outcome right
    data: {n: 500}
    study:
      visits:
        - treatment: A1
          propensity_model: &wrong_propensity_1 I1 + I2
          outcome_model: *right_outcome_1
        - treatment: A2
          propensity_model: &wrong_propensity_2 A1 + A1:(I1 * I2 + I3) + I(1 - A1):(I1 + I2 + I3:J)
          outcome_model: *right_outcome_2
  - name: D; propensity wrong; outcome wrong
    data: {n: 500}
    study:
      visits:
        - treatment: A1
          propensity_model: *wrong_propensity_1
          outcome_model: *wrong_outcome_1
        - treatment: A2
          propensity_model: *wrong_propensity_2
          outcome_model: *wrong_outcome_2
