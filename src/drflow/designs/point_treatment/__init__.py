"""One treatment: binary, with several levels, or continuous. Outcomes may be missing as well."""
