"""A real bench file, with an emulator in the place of every instrument."""

from collections.abc import Mapping
from typing import Any

# Width and height of the families whose members all have one size.
_SENSORS = {"a655": (640, 480), "a70": (640, 480), "a6700": (640, 512)}
_ANY_SENSOR = 320, 256


def _camera(source: Any) -> dict[str, Any]:
    width, height = _SENSORS.get(getattr(source, "family", None) or "", _ANY_SENSOR)
    if window := getattr(source, "window", None):
        width, height = (high - low for low, high in (window.x, window.y))
    size = {"width": getattr(source, "width", width), "height": getattr(source, "height", height)}
    return {"kind": "simulated", **size}


def _sample(instruments: Mapping[str, Any]) -> str:
    if "laser" in instruments and "galvo" in instruments:
        return "coated-plate" if instruments["laser"].line_length else "tiles"
    return "layered" if "lamp" in instruments else "bar" if "supply" in instruments else "coupon"


def emulating(table: Mapping[str, Any], instruments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides that cut a bench off from the laboratory. Limits and wiring stay.

    ``instruments`` are the validated sections of the file's ``table``.
    """
    changes: dict[str, Any] = {
        "daq": {"simulated": True},
        "laser": {"simulated": True},
        "supply": {"simulated": True, "model": "cpx400"},
        "galvo": {"calibration": None},  # or a dry calibration would overwrite the real one
    }
    changes = {name: change for name, change in changes.items() if name in instruments}
    if (camera := instruments.get("camera")) and not camera.source.simulated:
        changes["camera"] = {"source": _camera(camera.source)}
    if "laser" in instruments and "delay" not in table["laser"].get("emulator", {}):
        changes["laser"]["emulator"] = {"delay": instruments["laser"].emission_delay}
    if "sample" not in table.get("simulation", {}):
        changes["simulation"] = {"sample": {"kind": _sample(instruments)}}
    return {**changes, "tiled": None, "zmq": None}
