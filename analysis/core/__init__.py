"""Results, recordings, values, flags and errors: the types that all of analysis shares."""
