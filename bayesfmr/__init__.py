"""Clustering with control of the false membership rate."""
