"""EM, Gibbs, NUTS, label alignment and diagnostics, for any `Engine`. Names no family."""
