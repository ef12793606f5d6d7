"""One module for each section of a bench file: its settings, and how to connect it."""

INSTRUMENTS = {
    "daq": "daq:DaqSettings",
    "lamp": "lamp:LampSettings",
    "galvo": "galvo:GalvoSettings",
    "laser": "laser:LaserSettings",
    "supply": "supply:SupplySettings",
    "camera": "camera:CameraSettings",
}
"""By section, in the order of connection."""
