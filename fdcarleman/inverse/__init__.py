"""The public solver and its result, in the user's own units."""
