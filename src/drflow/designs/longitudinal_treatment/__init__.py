"""A binary treatment that changes over time."""
