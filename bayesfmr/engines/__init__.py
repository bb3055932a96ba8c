"""Models bound to data: a mixture of blocks, or a user's own PyMC model."""
