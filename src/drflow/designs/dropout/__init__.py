"""Repeated outcomes with monotone dropout, missing at random."""
