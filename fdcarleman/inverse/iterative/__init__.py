"""The default method's velocity step by conjugate gradients, for meshes on which it cannot be factorised."""
