# Data: the Junior School Project (Mortimore et al., 1988).
title: Third-year mathematics, with the first year's score as a shadow variable
data: ../../data/school_wide.csv
design: shadow
subset: observed(math0)
outcome: math2
shadow: math0  # assumed to bear on missing the third-year test only through the third-year score
propensity_model: gender + raven
outcome_model: gender + raven + I(raven**2)
cluster: school
bootstrap: 500
