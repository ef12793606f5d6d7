"""Readers of arrays, images and text tables."""
