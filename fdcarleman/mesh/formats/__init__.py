"""A reader for each format of mesh file. None of them imports Firedrake."""
