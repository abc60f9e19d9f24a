"""Estimators for outcomes missing at random and for treatments without unmeasured confounding.

Each takes a batch of case weights (R, n) and a `Problem`, and returns the target's parameters (R, p). In the
formulas, m is the outcome model, h the target model, b its design, and w the inverse probability of being seen.
"""
