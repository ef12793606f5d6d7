"""Whole jobs on a recording, which join formats, methods and reports."""
