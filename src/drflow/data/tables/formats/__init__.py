"""One module for each family of formats. Its `read(path, source, reading)` returns an Arrow table."""
