"""The waves in which a rectangular face's temperature is expanded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.simulators.samples.heating import Dwell, LampProfile, Profile, Span
from photherm.simulators.samples.modal.view import FaceView, Images

# The shortest wave has this wavenumber times the blur. The lens passes under 1 % of it, and the
# pixels and the spreading of heat then leave about 1e-4.
_SHORTEST = np.pi
# Cosines that follow a lamp's light to 0.3 % at the plate's very edge, and far better within.
_SMOOTH_WAVES = 32

Spectrum = NDArray[Any]


def _transform(profile: Profile | LampProfile, span: Span, k: Floats) -> Spectrum:
    """Return the integral over a span of a profile times exp(−ik(x − the span's start))."""
    middles, shares, width = profile.strips(span)
    shape = np.sinc(k * width / (2 * np.pi)) * np.exp(-((k * profile.softness) ** 2) / 2)
    return np.asarray(np.exp(-1j * np.outer(k, middles - span[0])) @ shares * shape)


class Cosines:
    """The modes of a face with insulated edges, if heat flows best along x or along y.

    ``smooth`` keeps only the long waves, which is enough under a lamp.
    """

    def __init__(self, face: tuple[Span, Span], view: FaceView, *, smooth: bool = False) -> None:
        self.face, self.view = face, view
        steps = [np.pi / (high - low) for low, high in face]
        counts = [_SMOOTH_WAVES if smooth else int(_SHORTEST / view.blur / s) + 2 for s in steps]
        self.kx: Floats = steps[0] * np.arange(counts[0], dtype=float)
        self.ky: Floats = steps[1] * np.arange(counts[1], dtype=float)
        self._across = self._seen(self.kx, face[0], view.x).real.astype(np.float32)
        self._down = self._seen(self.ky, face[1], view.y).real.T.astype(np.float32)

    def _seen(self, k: Floats, span: Span, points: Floats) -> Spectrum:
        """Return each wave (wave, point), blurred and averaged over a pixel."""
        passed = np.sinc(k * self.view.pitch / (2 * np.pi))
        passed *= np.exp(-((k * self.view.blur) ** 2) / 2) * np.where(k, 2, 1) / (span[1] - span[0])
        return np.asarray(passed[:, None] * np.exp(1j * np.outer(k, points - span[0])))

    def factors(self, dwell: Dwell) -> tuple[Spectrum, Spectrum]:
        """Return (term, y wave) and (term, x wave), whose products sum to a dwell's spectrum."""
        down = _transform(dwell.along_y, self.face[1], self.ky).real
        across = _transform(dwell.along_x, self.face[0], self.kx).real
        return down[None].astype(np.float32), across[None].astype(np.float32)

    def image(self, spectrum: Spectrum) -> Images:
        """Return the view of a spectrum (y wave, x wave), which may leave out the short waves."""
        rows, columns = spectrum.shape
        return np.asarray((self._down[:, :rows] @ spectrum @ self._across[:columns]).real)


class SlantedWaves(Cosines):
    """Plane waves on twice the face's size, for fibres at a slant, whose modes no cosines are.

    The two nearest edges mirror a spot along the conormal, which insulates them exactly but for
    their corner. The far edges keep the heat in too, but return it to a slightly wrong place.
    ``tensor`` holds the diffusivities (xx, yy, xy).
    """

    def __init__(self, face: tuple[Span, Span], view: FaceView, tensor: Floats) -> None:
        super().__init__(face, view)
        self._slopes = tensor[2] / tensor[0], tensor[2] / tensor[1]
        self.ky = np.c_[self.ky, -self.ky].ravel()[1:]
        # Four sources share the doubled face, and ky has both signs.
        self._across = (self._seen(self.kx, face[0], view.x) / 4).astype(np.complex64)
        down = self._seen(self.ky, face[1], view.y).T / np.where(self.ky, 2, 1)
        self._down = down.astype(np.complex64)

    def _mirror_step(self, profile: Profile | LampProfile, axis: int) -> float:
        """Return how far a spot's image lies from it; zero for a source that has a length."""
        if not isinstance(profile, Profile) or profile.length:
            return 0.0
        return 2 * min((wall - profile.centre for wall in self.face[axis]), key=abs)

    def factors(self, dwell: Dwell) -> tuple[Spectrum, Spectrum]:
        down = _transform(dwell.along_y, self.face[1], self.ky)
        across = _transform(dwell.along_x, self.face[0], self.kx)
        dx, dy = self._mirror_step(dwell.along_x, 0), self._mirror_step(dwell.along_y, 1)
        # Mirroring conjugates a transform. The conormal then slides the image along the edge.
        # The image beyond the corner does not slide, for it could end up inside the face.
        slide_y = np.exp(-1j * self.ky * dx * self._slopes[0]) if dx and dy else 1
        slide_x = np.exp(-1j * self.kx * dy * self._slopes[1]) if dx and dy else 1
        downs = [down, down * slide_y, down.conj(), down.conj()]
        acrosses = [across, across.conj(), across * slide_x, across.conj()]
        return np.array(downs, np.complex64), np.array(acrosses, np.complex64)
