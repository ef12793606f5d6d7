"""Bench files: reading them, and connecting or emulating their instruments."""
