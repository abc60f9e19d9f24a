"""Repeated outcomes with gaps, missing not at random: a sensitivity analysis over gamma."""
