"""Results, comparisons and audits."""
