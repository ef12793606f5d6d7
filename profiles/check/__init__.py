"""Connecting to every instrument of a bench without firing."""
