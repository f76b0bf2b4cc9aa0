"""What both stages infer with: the unknowns, the evidence, the posterior and the check."""
