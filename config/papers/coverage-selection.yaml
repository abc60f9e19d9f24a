title: Bias and coverage with a shadow variable, when the odds ratio differs by sex
design: simulation
generator: shadow_selection
replicates: 100
published: published/coverage-selection.csv
study: {design: shadow, outcome: Y, shadow: Z, estimators: [aipw]}
scenarios:
  - name: by sex; propensity wrong
    data: {n: 2000, by_sex: -1}
    truth: [{term: mean, value: 0.00066}, {term: 'log_odds_ratio[Y:sex]', value: -1}]
    study:
      selection: Y + Y:sex
      propensity_model: X1 + sex
      outcome_model: X1 + I(X1**2)
      shadow_model: X1 + I(X1**2) + Y * sex
  - name: by sex; outcome wrong
    data: {n: 2000, by_sex: -1}
    truth: [{term: mean, value: 0.00066}, {term: 'log_odds_ratio[Y:sex]', value: -1}]
    study:
      selection: Y + Y:sex
      propensity_model: X1 + sex + I(X1**2)
      outcome_model: X1
      shadow_model: X1 + Y * sex
  - name: by sex with the default form; propensity wrong
    data: {n: 2000, by_sex: -1}
    truth: [{term: mean, value: 0.00066}]
    study:
      propensity_model: X1 + sex
      outcome_model: X1 + I(X1**2)
      shadow_model: X1 + I(X1**2) + Y * sex
  - name: by sex with the default form; outcome wrong
    data: {n: 2000, by_sex: -1}
    truth: [{term: mean, value: 0.00066}]
    study:
      propensity_model: X1 + sex + I(X1**2)
      outcome_model: X1
      shadow_model: X1 + Y * sex
