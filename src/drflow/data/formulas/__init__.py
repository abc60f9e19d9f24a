"""The language of formulas and of `subset`. Python's parser reads it, but Python never runs it."""
