"""The report: one interactive HTML page that needs no other file."""
