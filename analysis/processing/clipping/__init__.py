"""Seeing that a detector has reached an end of its range, and saying so."""
