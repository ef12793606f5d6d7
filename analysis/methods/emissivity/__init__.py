"""A surface's emissivity against a tape, and corrections for it."""
