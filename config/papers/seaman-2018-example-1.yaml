title: "Seaman and Vansteelandt (2018), Example 1: efficiency and extrapolation"
design: simulation
generator: seaman_example_1
replicates: 1000
published: published/seaman-2018-example-1.csv
scale: 316.227766  # so that variances are multiplied by 100,000
truth: [{term: mean, value: 1}]
study:
  standard_errors: sandwich
  design: missing_outcome
  outcome: Y
  covariates: [W]
  estimators: [horvitz_thompson, ipw, regression, aipw]
scenarios:
  - name: case a; variance 1
    data: {n: 100000, variance: 1}
  - name: case a; variance 1; full data
    data: {n: 100000, variance: 1}
    study: &full {outcome: Y_full, covariates: [], estimators: [naive]}
  - name: case a; variance 0.01
    data: {n: 100000, variance: 0.01}
  - name: case a; variance 0.01; full data
    data: {n: 100000, variance: 0.01}
    study: *full
  - name: case b
    data: {n: 100000, variance: 1, linear: 0}
    truth: &two_thirds [{term: mean, value: 0.6666667}]
  - name: case b; full data
    data: {n: 100000, variance: 1, linear: 0}
    truth: *two_thirds
    study: *full
