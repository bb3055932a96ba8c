"""The cumulative rule, its calibration and the audit rule, on plain arrays."""
