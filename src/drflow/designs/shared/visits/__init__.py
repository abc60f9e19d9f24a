"""What the designs with visits use: the two layouts, each visit's past, and targets over time."""
