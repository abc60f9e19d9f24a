"""Any file or DataFrame as one typed table."""
