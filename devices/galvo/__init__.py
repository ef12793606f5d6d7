"""The two-axis galvanometer scanner."""
