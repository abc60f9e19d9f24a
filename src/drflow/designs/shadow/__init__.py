"""One outcome, missing not at random, with a fully observed proxy for it."""
