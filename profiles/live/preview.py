"""Images for aiming and focusing. Nothing is fired and nothing is stored."""

import time
import uuid
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.inputs.altair import ZERO_CELSIUS
from photherm.analysis.inputs.camera import CameraSetup
from photherm.analysis.models.count_curve import count_curve
from photherm.profiles.live.scene import Picture, Scene, Trace

if TYPE_CHECKING:
    from photherm.devices.camera.device import Camera

_REMEMBERED = 300  # points of the sharpness trace: enough to see a turn through the focus


def sharpness(image: NDArray[np.floating]) -> float:
    """Return the r.m.s. gradient, in thousandths of the image's unit per pixel.

    On a steady target it peaks at best focus. A median takes out dead pixels first, and a
    slight blur most of the noise.
    """
    finite = np.isfinite(image)
    if not finite.any():
        return 0.0
    clean = ndimage.median_filter(np.where(finite, image, image[finite].mean()), 3)
    slope = ndimage.gaussian_gradient_magnitude(clean - clean.mean(), 1.0)
    return float(1e3 * np.sqrt(np.mean(slope**2)))


def preview_scenes(camera: "Camera") -> Iterator[Scene]:
    """Take a new image for each scene."""
    key, began, best = str(uuid.uuid4()), time.monotonic(), 0.0
    history: deque[tuple[float, float, float]] = deque(maxlen=_REMEMBERED)
    sensor = camera.source.sensor
    curve = count_curve(CameraSetup.within(camera.complete_setup(camera.setup)))
    while True:
        camera.trigger().wait()
        if (image := camera.snapshot) is None:
            return
        values, name, unit = image * (sensor.kelvin_per_count or 1), "signal", sensor.unit
        if curve and sensor.unit != "K":
            values = curve.kelvin(image)
        if curve or sensor.kelvin_per_count or sensor.unit == "K":
            values, name, unit = values - ZERO_CELSIUS, "apparent temperature", "°C"
        sharp = sharpness(values)
        best = max(best, sharp)
        history.append((time.monotonic() - began, sharp, 0.0))
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        picture = Picture(
            values.astype(np.float32),
            f"{name} ({unit})",
            camera.pixel_size.get(),
            image >= (sensor.saturation or np.inf),
            f"{low:.1f} to {high:.1f} {unit}, sharpness {sharp:.1f} (best {best:.1f})",
        )
        trace = Trace("time (s)", "sharpness (highest in focus)", tuple(history))
        yield Scene(key, f"Preview: {sensor.model}", picture, trace=trace, aiming=True)
