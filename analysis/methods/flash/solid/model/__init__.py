"""The temperature of a flashed plate that holds defects. Sideways lengths are in pixels."""
