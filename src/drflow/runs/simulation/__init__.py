"""Simulation studies: the papers' data generators, and summaries to set beside the published figures."""
