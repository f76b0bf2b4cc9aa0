"""From a wall to the arrays of a coarse mesh. All of this runs on one rank, in units of the length L."""
