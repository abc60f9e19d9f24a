"""Working models: the regressions for the outcome, and the models of treatment and of missingness."""
