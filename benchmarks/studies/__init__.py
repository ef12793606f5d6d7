"""Seeded studies of accuracy, which take too long for tests."""
