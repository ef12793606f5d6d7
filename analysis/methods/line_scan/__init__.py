"""Line scan: defects under a moving laser line."""
