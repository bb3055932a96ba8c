"""Results and comparisons, the checks behind their warnings, and their storage."""
