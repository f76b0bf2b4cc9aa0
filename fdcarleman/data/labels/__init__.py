"""What a file's labels mean: quantities, their names and their units."""
