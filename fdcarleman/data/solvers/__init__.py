"""The output of flow solvers: OpenFOAM's folders and VTK's surfaces."""
