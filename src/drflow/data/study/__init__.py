"""The study file: its schema, and the small language of its formulas."""
