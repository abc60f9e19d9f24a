"""One outcome, missing at random."""
