"""What the default method adds: Stokes modes, the choice of ε, the check on the fit, and the deviations."""
