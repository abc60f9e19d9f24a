"""One module for each command of `drflow`."""
