"""The pieces from which methods build their figures."""
