"""Estimators that use a shadow variable (Miao and Tchetgen Tchetgen, 2016).

In the formulas, R is 1 where the outcome Y was seen, o is R times the odds of being missing, M0 is the outcome's mean
among the missing, and x is the target's design. All but `naive` share the doubly robust estimate of gamma.
"""
