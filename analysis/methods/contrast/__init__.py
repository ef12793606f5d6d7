"""Contrast images: TSR, PPT and PCT."""
