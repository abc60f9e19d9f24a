"""One file for each estimator, and the table of what each supports."""
