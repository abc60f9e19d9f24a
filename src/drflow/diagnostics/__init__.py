"""The checks that several designs share, as tables and notes."""
