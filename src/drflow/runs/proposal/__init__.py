"""From a table alone to a first study file: `guess.propose` makes a `draft.Proposal`, and `text` writes it."""
