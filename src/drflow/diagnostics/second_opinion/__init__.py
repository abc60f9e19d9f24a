"""Double robustness is no help when both models miss the same thing, so a flexible learner is asked what that is."""
