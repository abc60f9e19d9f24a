"""Models for what happens to a subject at one step: which treatment they take, and whether they stay observed."""
