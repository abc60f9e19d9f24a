"""Estimators for repeated outcomes missing not at random (Vansteelandt, Rotnitzky and Robins, 2007).

In the formulas, R is 1 where the outcome Y was seen, o is R times the tilted odds of being missing, and m is the
outcome's mean among the missing. Each visit is fitted given the observed past.
"""
