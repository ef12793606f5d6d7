"""The lens's scale and distortion, from a grid of dots."""
