"""A package for each family: its prior, its PyMC model and its compiled kernels."""
