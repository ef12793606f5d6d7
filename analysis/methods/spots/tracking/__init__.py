"""From frames to a few corrected images of each spot."""
