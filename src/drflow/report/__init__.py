"""Views of an analysis's results. This package formats, and never estimates."""
