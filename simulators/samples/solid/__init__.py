"""A plate or a stack with defects, in which heat flows in all three directions."""
