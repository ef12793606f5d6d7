"""What a user asks of a GigE Vision camera."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from photherm.devices.camera.gige.genicam import Feature


@dataclass(frozen=True)
class GigeOptions:
    """The settings of ``[camera.source]`` in SI; docs/cameras.md describes them.

    ``window`` holds the rows and then the columns, each as the first and one past the last.
    """

    family: str | None = None
    radiometry: str | None = None
    calibration: str | None = None
    pixel_format: str | None = None
    byte_order: str | None = None
    saturation: float | None = None
    window: tuple[tuple[int, int], tuple[int, int]] | None = None
    integration_time: float | None = None
    trigger_source: str = "Line1"
    trigger_delay: float = 0.0
    shutter: str | None = None
    shutter_interval: float = 60.0
    shutter_time: float = 1.0
    tick_frequency: float | None = None
    packet_size: int | None = None
    features: Mapping[str, Feature] = field(default_factory=dict)
