title: Bias and coverage with dropout, and with a treatment that changes
design: simulation
replicates: 1000
published: published/coverage-visits.csv
scenarios:
- name: dropout; propensity wrong
  generator: trial_with_dropout
  data: {n: 2000}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 1.5}
  - {term: 'mean[0]', visit: y3, value: 1.5}
  study:
    design: dropout
    group: arm
    visits:
    - {outcome: y1, propensity_model: arm + l0, outcome_model: arm + l0 + I(l0**2)}
    - {outcome: y2, propensity_model: arm + l1 + y1, outcome_model: arm + l1 + y1 + I(l1**2)}
    - {outcome: y3, propensity_model: arm + l2 + y2, outcome_model: arm + l2 + y2 + I(l2**2)}
    estimators: [aipw, wls, bang_robins, tmle]
- name: always against never; propensity wrong
  generator: changing_treatment
  data: {n: 3000, lost: 1}
  truth:
  - {term: 'difference[always vs never]', value: 3.75}
  study:
    design: longitudinal_treatment
    outcome: y
    visits:
    - {treatment: a1, propensity_model: l1 + I(2 / (1 + exp(-2 * s1))), outcome_model: z * a1 + l1 + s1 + I(l1**2)}
    - {treatment: a2, propensity_model: l2 + I(2 / (1 + exp(-2 * s2))) + a1, outcome_model: z * (a2 + a1) + l2 + s2 + I(l2**2)}
    - {treatment: a3, propensity_model: l3 + I(2 / (1 + exp(-2 * s3))) + a2, outcome_model: z * (a3 + a1 + a2) + l3 + s3
        + I(l3**2)}
    estimators: [bang_robins, tmle]
- name: cumulative; propensity wrong
  generator: changing_treatment
  data: {n: 3000, lost: 1}
  truth:
  - {term: cumulative, value: 1.25}
  study:
    design: longitudinal_treatment
    outcome: y
    target_model: cumulative
    visits:
    - {treatment: a1, propensity_model: l1 + I(2 / (1 + exp(-2 * s1))), outcome_model: z * a1 + l1 + s1 + I(l1**2)}
    - {treatment: a2, propensity_model: l2 + I(2 / (1 + exp(-2 * s2))) + a1, outcome_model: z * (a2 + a1) + l2 + s2 + I(l2**2)}
    - {treatment: a3, propensity_model: l3 + I(2 / (1 + exp(-2 * s3))) + a2, outcome_model: z * (a3 + a1 + a2) + l3 + s3
        + I(l3**2)}
    estimators: [bang_robins, tmle]
- name: dropout; outcome wrong
  generator: trial_with_dropout
  data: {n: 2000}
  truth:
  - {term: 'difference[1 vs 0]', visit: y3, value: 1.5}
  - {term: 'mean[0]', visit: y3, value: 1.5}
  study:
    design: dropout
    group: arm
    visits:
    - {outcome: y1, propensity_model: arm + l0 + I(l0**2), outcome_model: arm + l0}
    - {outcome: y2, propensity_model: arm + l1 + y1 + I(l1**2), outcome_model: arm + l1 + y1}
    - {outcome: y3, propensity_model: arm + l2 + y2 + I(l2**2), outcome_model: arm + l2 + y2}
    estimators: [aipw, wls, bang_robins, tmle]
- name: always against never; outcome wrong
  generator: changing_treatment
  data: {n: 3000, lost: 1}
  truth:
  - {term: 'difference[always vs never]', value: 3.75}
  study:
    design: longitudinal_treatment
    outcome: y
    visits:
    - {treatment: a1, propensity_model: l1 + I(2 / (1 + exp(-2 * s1))) + I(l1**2), outcome_model: z * a1 + l1 + s1}
    - {treatment: a2, propensity_model: l2 + I(2 / (1 + exp(-2 * s2))) + a1 + I(l2**2), outcome_model: z * (a2 + a1) + l2
        + s2}
    - {treatment: a3, propensity_model: l3 + I(2 / (1 + exp(-2 * s3))) + a2 + I(l3**2), outcome_model: z * (a3 + a1 + a2)
        + l3 + s3}
    estimators: [bang_robins, tmle]
- name: cumulative; outcome wrong
  generator: changing_treatment
  data: {n: 3000, lost: 1}
  truth:
  - {term: cumulative, value: 1.25}
  study:
    design: longitudinal_treatment
    outcome: y
    target_model: cumulative
    visits:
    - {treatment: a1, propensity_model: l1 + I(2 / (1 + exp(-2 * s1))) + I(l1**2), outcome_model: z * a1 + l1 + s1}
    - {treatment: a2, propensity_model: l2 + I(2 / (1 + exp(-2 * s2))) + a1 + I(l2**2), outcome_model: z * (a2 + a1) + l2
        + s2}
    - {treatment: a3, propensity_model: l3 + I(2 / (1 + exp(-2 * s3))) + a2 + I(l3**2), outcome_model: z * (a3 + a1 + a2)
        + l3 + s3}
    estimators: [bang_robins, tmle]
