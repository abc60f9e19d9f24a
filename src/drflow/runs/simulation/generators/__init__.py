"""One module for each paper. A generator takes a random source and numbers, and returns a table."""
