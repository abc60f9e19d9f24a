title: Does quitting smoking change weight?
name: nhefs
data: ../data/nhefs.csv
design: point_treatment
outcome: wt82_71  # kilograms gained from 1971 to 1982; the 63 who lack it stay in the analysis
treatment: qsmk  # 1 for those who quit in between
propensity_model: >-
  sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2)
  + smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)
outcome_model: >-
  sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2)
  + smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)
estimators: [aipw, rotnitzky, wls, bang_robins, ipw, horvitz_thompson, regression, naive]
bootstrap: 1000
labels:
  wt82_71: weight change (kg)
  qsmk: {label: quitting smoking, levels: {0: Continued, 1: Quit}}
  sex: {levels: {0: male, 1: female}}
  race: {levels: {0: white, 1: black or other}}
  age: age (years)
  education: {levels: {1: 8th grade or less, 2: left high school, 3: high school, 4: left college, 5: college}}
  smokeintensity: cigarettes a day
  smokeyrs: years of smoking
  exercise: {levels: {0: much, 1: moderate, 2: little or none}}
  active: {label: daily activity, levels: {0: very active, 1: moderately active, 2: inactive}}
  wt71: weight in 1971 (kg)
