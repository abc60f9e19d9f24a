"""What the designs for outcomes missing not at random share: the odds of being missing are tilted by the outcome.

The model is logit pr(missing | past, Y) = H alpha + q, where q is gamma times Y or times a selection function.
So gamma > 0 means that larger outcomes are more often missing.
"""
