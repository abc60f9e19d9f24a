title: "Vansteelandt et al. (2007), Table 2: a regression over visits"
design: simulation
generator: vansteelandt_2
replicates: 1000
scale: 100
published: published/vansteelandt-2007-table-2.csv
truth: [{term: X, value: 3}, {term: time, value: 2}]
study: {standard_errors: sandwich, design: nonmonotone, target_model: time + X, estimators: [multiply_robust]}
# E1 is the error at visit 1, and 0 if Y1 is missing. The right models need it: as printed, with Y1, they are wrong.
scenarios:
  - name: "gamma 0; wrong: none"
    data: {n: 500, gamma: 0}
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X * observed(Y1) + Y1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X * observed(Y2) + Y2}
        - {outcome: Y4, propensity_model: X + observed(Y3) + E3, outcome_model: X * observed(Y3) + Y3}
  - name: "gamma 0; wrong: outcome at 3 and response at 2 and 4"
    data: {n: 500, gamma: 0}
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X * observed(Y1) + Y1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X * observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X * observed(Y3) + Y3}
  - name: "gamma 0; wrong: all"
    data: {n: 500, gamma: 0}
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X * observed(Y1)}
        - {outcome: Y3, propensity_model: X + observed(Y2), outcome_model: X * observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X * observed(Y3)}
  - name: "gamma -0.5; wrong: none"
    data: {n: 500, gamma: -0.5}
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X * observed(Y1) + Y1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X * observed(Y2) + Y2}
        - {outcome: Y4, propensity_model: X + observed(Y3) + E3, outcome_model: X * observed(Y3) + Y3}
  - name: "gamma -0.5; wrong: outcome at 3 and response at 2 and 4"
    data: {n: 500, gamma: -0.5}
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X * observed(Y1) + Y1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X * observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X * observed(Y3) + Y3}
  - name: "gamma -0.5; wrong: all"
    data: {n: 500, gamma: -0.5}
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X * observed(Y1)}
        - {outcome: Y3, propensity_model: X + observed(Y2), outcome_model: X * observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X * observed(Y3)}
