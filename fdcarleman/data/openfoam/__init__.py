"""OpenFOAM's cases, and what their function objects leave in postProcessing."""
