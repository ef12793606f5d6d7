"""Stored runs: the data folder, its journals, frames and results."""
