"""Watching the hottest part of the image while the camera films."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.camera import CameraSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.devices.camera.device import Camera

# So many pixels may be hotter than the one that counts, so that a bad one cannot end a run.
_MOST_OUTLIERS = 9
# A small image spares only one pixel in so many, or its whole hot end would count as outliers.
_PIXELS_PER_OUTLIER = 100
# The hot end is what came within this share of the peak: enough pixels for a steady median.
_HOT_END = 0.2


class RiseWatch:
    """Compares frames with the mean of a baseline. Its rises are apparent ones, in kelvin.

    Parameters
    ----------
    camera
        If it gives counts, the bench's or the setup's calibration turns them into kelvin.
    target
        The rise, in kelvin, at which `reached` becomes true.
    setup
        The user's settings for the run, which override the bench's.
    """

    def __init__(
        self, camera: Camera, target: float | None, setup: Mapping[str, Any] | None = None
    ) -> None:
        sensor = camera.source.sensor
        known = CameraSetup.within(camera.complete_setup({**camera.setup, **(setup or {})}))
        self._response = CameraResponse(known, sensor.unit)
        self.calibrated = self._response.unit in ("K", "degC", "°C")
        if target is not None and not self.calibrated:
            raise InputError(
                f"{camera.name} does not read temperatures; calibrate it with "
                "calibrate_blackbody, or pass rise=None"
            )
        self._target, self._saturation = target, known.saturation
        self._total, self._count = np.zeros(sensor.shape), 0
        self._latest = np.zeros(sensor.shape)
        self._rank = -1 - min(_MOST_OUTLIERS, self._total.size // _PIXELS_PER_OUTLIER)

    def rest(self, time: NDArray[np.float64], pixels: NDArray[Any]) -> bool:
        """Take frames of the baseline, and return false, since that never ends early.

        Parameters
        ----------
        time, pixels
            The times in seconds and the frames, as `Acquisition` passes them to ``until``.
        """
        self._total += pixels.sum(axis=0, dtype=float)
        self._count += len(time)
        return False

    def _rise(self, image: NDArray[Any]) -> NDArray[np.float64]:
        rise = self._response.rise(image, self._total / max(self._count, 1))
        return np.asarray(np.nan_to_num(rise))

    def _peak(self, image: NDArray[Any]) -> float:
        return float(np.partition(image, self._rank, axis=None)[self._rank])

    def reached(self, time: NDArray[np.float64], pixels: NDArray[Any]) -> bool:
        """Say whether the target is reached, or the camera has saturated and cannot see it.

        Parameters
        ----------
        time, pixels
            The times in seconds and the frames, as `Acquisition` passes them to ``until``.
        """
        self._latest = rise = self._rise(pixels[-1])
        if self._target is None:
            return False
        if self._saturation is not None:
            clipped = (pixels[-1] >= self._saturation) & (rise > 0)
            if np.count_nonzero(clipped) >= -self._rank:
                return True
        return self._peak(rise) >= self._target

    def left_in(self, image: NDArray[Any]) -> float:
        """Return the rise that an image still shows where the heating was strongest.

        Parameters
        ----------
        image
            One frame, in the camera's unit. The rise is in kelvin.
        """
        peak = self._peak(self._latest)
        return float(np.median(self._rise(image)[self._latest >= peak - _HOT_END * abs(peak)]))
