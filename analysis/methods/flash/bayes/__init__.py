"""``flash-bayes``: the depth and resistance of an interface under each pixel."""
