"""Reading and checking mesh files."""
