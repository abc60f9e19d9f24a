"""What several designs use."""
