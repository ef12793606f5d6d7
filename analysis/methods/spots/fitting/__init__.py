"""Fitting the spreading of spots to those images, and the camera that they share."""
