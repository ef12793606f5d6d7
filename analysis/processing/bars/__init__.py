"""Where along a heated bar the readings lie, for a camera or for sensors."""
