title: "Vansteelandt et al. (2007), Table 1: means by visit"
design: simulation
generator: vansteelandt_1
replicates: 1000
scale: 100
published: published/vansteelandt-2007-table-1.csv
study: {standard_errors: sandwich, design: nonmonotone, estimators: [ipw, regression, multiply_robust]}
# E1 is the error at visit 1, and 0 if Y1 is missing. The right models need it: as printed, with Y1, they are wrong.
scenarios:
  - name: "gamma 0; wrong: none"
    data: {n: 500, gamma: 0}
    truth: [{term: mean, visit: Y3, value: 6.6893}, {term: mean, visit: Y4, value: 8.605}]
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X + observed(Y1) + E1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X + observed(Y2) + E2}
        - {outcome: Y4, propensity_model: X + observed(Y3) + E3, outcome_model: X + observed(Y3) + E3}
  - name: "gamma 0; wrong: outcome at 3 and response at 4"
    data: {n: 500, gamma: 0}
    truth: [{term: mean, visit: Y3, value: 6.6893}, {term: mean, visit: Y4, value: 8.605}]
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X + observed(Y1) + E1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X + observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X + observed(Y3) + E3}
  - name: "gamma 0; wrong: all"
    data: {n: 500, gamma: 0}
    truth: [{term: mean, visit: Y3, value: 6.6893}, {term: mean, visit: Y4, value: 8.605}]
    study:
      gamma: 0
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X + observed(Y1)}
        - {outcome: Y3, propensity_model: X + observed(Y2), outcome_model: X + observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X + observed(Y3)}
  - name: "gamma -0.5; wrong: none"
    data: {n: 500, gamma: -0.5}
    truth: [{term: mean, visit: Y3, value: 6.9918}, {term: mean, visit: Y4, value: 8.8735}]
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X + observed(Y1) + E1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X + observed(Y2) + E2}
        - {outcome: Y4, propensity_model: X + observed(Y3) + E3, outcome_model: X + observed(Y3) + E3}
  - name: "gamma -0.5; wrong: outcome at 3 and response at 4"
    data: {n: 500, gamma: -0.5}
    truth: [{term: mean, visit: Y3, value: 6.9918}, {term: mean, visit: Y4, value: 8.8735}]
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1) + E1, outcome_model: X + observed(Y1) + E1}
        - {outcome: Y3, propensity_model: X + observed(Y2) + E2, outcome_model: X + observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X + observed(Y3) + E3}
  - name: "gamma -0.5; wrong: all"
    data: {n: 500, gamma: -0.5}
    truth: [{term: mean, visit: Y3, value: 6.9918}, {term: mean, visit: Y4, value: 8.8735}]
    study:
      gamma: -0.5
      visits:
        - {outcome: Y1, propensity_model: X, outcome_model: X}
        - {outcome: Y2, propensity_model: X + observed(Y1), outcome_model: X + observed(Y1)}
        - {outcome: Y3, propensity_model: X + observed(Y2), outcome_model: X + observed(Y2)}
        - {outcome: Y4, propensity_model: X + observed(Y3), outcome_model: X + observed(Y3)}
