# Data: the Junior School Project (Mortimore et al., 1988).
title: How well does the second-year mathematics score predict the third?
data: ../../data/school_wide.csv
design: missing_covariate
subset: observed(math2)
outcome: math2
incomplete: math1  # some pupils missed the second-year test
covariates: [gender, raven]
bootstrap: 200
