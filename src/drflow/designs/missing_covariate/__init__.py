"""A regression, or any estimating function, with one partly observed variable."""
