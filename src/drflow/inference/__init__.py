"""From estimators to standard errors and intervals."""
