"""Watching the hottest part of the image while the camera films."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.devices.camera.device import Camera

# So many pixels may be hotter than the one that counts, so that a bad one cannot end a run.
_MOST_OUTLIERS = 9
# A small image spares only one pixel in so many, or its whole hot end would count as outliers.
_PIXELS_PER_OUTLIER = 100
# The hot end is what came within this share of the peak: enough pixels for a steady median.
_HOT_END = 0.2


class RiseWatch:
    """Compares frames with the mean of a baseline. Its rises are apparent ones, in kelvin."""

    def __init__(self, camera: Camera, target: float | None) -> None:
        sensor = camera.source.sensor
        scale = 1.0 if sensor.unit in ("K", "degC", "°C") else sensor.kelvin_per_count
        if target is not None and not scale:
            raise InputError(f"{camera.name} does not read temperatures; pass rise=None")
        self.calibrated = bool(scale)
        self._scale, self._target, self._saturation = scale or 1.0, target, sensor.saturation
        self._total, self._count = np.zeros(sensor.shape), 0
        self._latest = np.zeros(sensor.shape)
        self._rank = -1 - min(_MOST_OUTLIERS, self._total.size // _PIXELS_PER_OUTLIER)

    def rest(self, time: NDArray[np.float64], pixels: NDArray[Any]) -> bool:
        """Take frames of the baseline, which never ends early."""
        self._total += pixels.sum(axis=0, dtype=float)
        self._count += len(time)
        return False

    def _rise(self, image: NDArray[Any]) -> NDArray[np.float64]:
        rise = self._scale * (image - self._total / max(self._count, 1))
        return np.asarray(np.nan_to_num(rise))

    def _peak(self, image: NDArray[Any]) -> float:
        return float(np.partition(image, self._rank, axis=None)[self._rank])

    def reached(self, time: NDArray[np.float64], pixels: NDArray[Any]) -> bool:
        """Say whether the target is reached, or the camera has saturated and cannot see it."""
        self._latest = rise = self._rise(pixels[-1])
        if self._target is None:
            return False
        if self._saturation is not None:
            clipped = (pixels[-1] >= self._saturation) & (rise > 0)
            if np.count_nonzero(clipped) >= -self._rank:
                return True
        return self._peak(rise) >= self._target

    def left_in(self, image: NDArray[Any]) -> float:
        """Return the rise that an image still shows where the heating was strongest."""
        peak = self._peak(self._latest)
        return float(np.median(self._rise(image)[self._latest >= peak - _HOT_END * abs(peak)]))
