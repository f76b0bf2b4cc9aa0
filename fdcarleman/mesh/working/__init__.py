"""The working mesh: a coarse, curved mesh of the user's domain, and the passage of fields between the two."""
