"""Mixtures that users write in PyMC, fitted and sampled on their own graphs."""
