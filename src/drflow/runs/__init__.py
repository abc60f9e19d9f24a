"""The commands, and what they need: the plan, the store, the history and simulation studies."""
