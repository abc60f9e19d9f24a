"""Estimators for a full-data estimating function u in which one variable is partly observed.

They are equations (4) and (5) of Seaman and Vansteelandt (2018). R is 1 where the variable was seen, pi is the
probability of that, and phi is the mean of u over the imputation model.
"""
