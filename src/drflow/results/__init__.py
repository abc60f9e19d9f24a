"""What an analysis finds: its notes, its tables and its estimates."""
