"""Heat-flow solvers of the virtual samples."""
