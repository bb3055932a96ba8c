"""Frames and arrays in, one validated table out."""
