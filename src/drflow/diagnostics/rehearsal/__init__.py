"""The rehearsal: a world with a known answer, fitted to the table, and what the study makes of draws from it."""
