"""The stages of an analysis, as plain functions. They are handed a design, and never import one."""
