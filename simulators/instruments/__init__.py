"""Emulators, each written from the manual of its instrument."""
