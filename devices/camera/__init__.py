"""The infrared camera, and the sources from which it takes frames."""

# Stored runs name the class by this path.
from photherm.devices.camera.device import Camera

__all__ = ["Camera"]
