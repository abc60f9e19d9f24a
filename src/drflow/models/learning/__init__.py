"""Working models whose predictions are fixed once made: cross-fitted learners, and columns of the data."""
