"""Working models: the regressions for the outcome, and the gates that subjects pass with some probability."""
