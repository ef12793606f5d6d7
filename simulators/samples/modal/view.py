"""What the camera sees of a rectangular face."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.simulators.core.optics import Optics
from photherm.simulators.samples.heating import Span

Images = NDArray[np.float32]

# A pixel that gets less than this share of its light from the face is left dark.
_UNSEEN = 1e-4
# In pixels. No lens is sharper than this, and a series of waves would ring without it.
_LEAST_BLUR = 0.25
# Points to a pixel from which a distorted image is interpolated: two follow the sharpest spot.
_FINENESS = 2
# Pixels by which those points reach beyond the view, so that the splines' ends stay out of it.
_SPARE = 3


class FaceView:
    """A solver gives pixel means centred on the points ``x`` by ``y``, and `add` shows them.

    Attributes
    ----------
    pitch, blur
        A pixel's side and the lens's standard deviation, in metres on the face.
    """

    def __init__(self, face: tuple[Span, Span], optics: Optics) -> None:
        (left, right), (top, bottom) = face
        self.pitch = optics.pixel_size
        self.blur = max(optics.blur, _LEAST_BLUR) * self.pitch
        cover = optics.image(lambda x, y: (left < x) & (x < right) & (top < y) & (y < bottom))
        seen = [np.flatnonzero((cover > _UNSEEN).any(axis=axis)) for axis in (1, 0)]
        self._box = tuple(slice(n[0], n[-1] + 1) if n.size else slice(0) for n in seen)
        self._cover = cover[self._box].astype(np.float32)
        self._places: list[Floats] | None = None
        self.y: Floats = np.arange(optics.shape[0], dtype=float)[self._box[0]] * self.pitch
        self.x: Floats = np.arange(optics.shape[1], dtype=float)[self._box[1]] * self.pitch
        if self.visible and (optics.distortion or any(optics.decentring)):
            rows, columns = np.indices(optics.shape, float)
            x, y = (axis[self._box] for axis in optics.looks_at(columns, rows))
            step, spare = self.pitch / _FINENESS, _SPARE * self.pitch
            self.x, self.y = (np.arange(a.min() - spare, a.max() + spare, step) for a in (x, y))
            self._places = [(y - self.y[0]) / step, (x - self.x[0]) / step]

    @property
    def visible(self) -> bool:
        """Whether any pixel sees the face."""
        return bool(self._cover.size)

    def add(self, frames: Images, rise: Images) -> None:
        """Add the face's rise (time, y, x), which is used up, to the camera's frames."""
        if self._places:
            rise = np.array([ndimage.map_coordinates(image, self._places) for image in rise])
        rise *= self._cover
        frames[:, self._box[0], self._box[1]] += rise
