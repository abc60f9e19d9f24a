"""Estimators for outcomes missing at random and for treatments without unmeasured confounding.

Each takes a batch of case weights (R, n) and a `Problem`, and returns the target's parameters beta (R, p).

    En    the mean over the sample, with its case weights
    Y     the outcome; at an earlier visit, the next visit's prediction
    A     1 where the subject took the treatment level in question and Y was observed, and otherwise 0
    pi    the fitted probability that A = 1, from the propensity and response models, whose design is W
    w     the inverse probability weight A / pi; over visits, the product of these so far
    m     the outcome model's prediction
    h, b  the target model's mean at beta, and its design. For one mean, h = beta and b = 1

En[b m] and En[b h] also sum over the levels or regimes that the target describes, and take m from the first visit.
"Consistent if either model is right" means all the models in pi, or else all those in m.
"""
