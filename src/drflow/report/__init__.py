"""Views of an analysis's findings. This package formats, and never estimates."""
