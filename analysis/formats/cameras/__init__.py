"""Readers of the camera makers' own formats."""
