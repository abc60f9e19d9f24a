"""From a study and a file to a checked sample."""
