"""One folder for each method, and the registry that finds them."""
