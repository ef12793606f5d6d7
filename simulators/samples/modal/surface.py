"""The face of a sound plate under any heating, exact in time."""

from collections.abc import Sequence

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.simulators.samples.heating import Dwell, Heating
from photherm.simulators.samples.modal.rates import RATES, gained, left_after
from photherm.simulators.samples.modal.view import Images
from photherm.simulators.samples.modal.waves import Cosines, Spectrum

# Frames that are rendered together: enough for quick products, few enough to fit the cache.
_AT_ONCE = 24
# Storing heat costs as much as rendering it in some twenty frames. So heat that still arrives is
# rendered afresh, until it has come in more pieces than this.
_MOST_FRESH_DWELLS = 8

_Pattern = tuple[Spectrum, Spectrum, Floats]


class ModalSurface:
    """Keeps past heat as one image for each rate of decay, and adds fresh heat wave by wave.

    ``response`` (rate, y wave, x wave) is the rise after 1 J/m², in kelvin.
    """

    def __init__(self, waves: Cosines, response: Images, heating: Heating) -> None:
        self._waves, self._response, self._heating = waves, response, heating
        # A slow rate has only long waves, so its image takes little work.
        self._extents = [
            tuple(slice(np.flatnonzero(used.any(axis)).max(initial=0) + 1) for axis in (1, 0))
            for used in response != 0
        ]
        self._shape = waves.view.y.size, waves.view.x.size
        self._stored = np.zeros((0, self._shape[0] * self._shape[1]), np.float32)
        self._stored_at = -np.inf

    def rise(self, times: Floats) -> Images:
        """Return the rise (time, y, x) in kelvin on the view's points, at increasing times."""
        if times[0] < self._stored_at:
            self._stored, self._stored_at = self._stored[:0], -np.inf
        images = np.zeros((times.size, *self._shape), np.float32)
        for first in range(0, times.size, _AT_ONCE):
            self._render(times[first : first + _AT_ONCE], images[first : first + _AT_ONCE])
        return images

    def _left(self, times: Floats) -> Images:
        """Return the shares (time, rate) that remain of the stored images that still matter."""
        left = left_after(times - self._stored_at)[:, : len(self._stored)]
        return left[:, : np.count_nonzero(left[0])].astype(np.float32)

    def _render(self, times: Floats, images: Images) -> None:
        if len(self._stored):
            left = self._left(times)
            np.matmul(left, self._stored[: left.shape[1]], out=images.reshape(times.size, -1))
        dwells = [d for d in self._heating.dwells(self._stored_at, times[-1]) if self._hits(d)]
        if not dwells:
            return
        patterns = self._patterns(dwells, times)
        unlit = int(np.searchsorted(times, min(dwell.start for dwell in dwells)))
        spectra = sum(
            self._spectra(down.T @ across, held[unlit:]) for down, across, held in patterns
        )
        for image, spectrum in zip(images[unlit:], np.asarray(spectra), strict=True):
            image += self._waves.image(spectrum)
        if len(dwells) > _MOST_FRESH_DWELLS or max(dwell.end for dwell in dwells) < times[-1]:
            self._store(patterns, float(times[-1]))

    def _hits(self, dwell: Dwell) -> bool:
        x, y = self._waves.face
        return bool(dwell.along_x.strips(x)[1].any() and dwell.along_y.strips(y)[1].any())

    def _patterns(self, dwells: Sequence[Dwell], times: Floats) -> list[_Pattern]:
        """Return each place's spectrum as factors, and the heat (time, rate) that it holds."""
        places: dict[object, _Pattern] = {}
        for dwell in dwells:
            if (place := (dwell.along_x, dwell.along_y)) not in places:
                places[place] = *self._waves.factors(dwell), np.zeros((times.size, RATES.size))
            places[place][2][:] += dwell.power * gained(times, dwell.start, dwell.end)
        return list(places.values())

    def _spectra(self, spectrum: Spectrum, held: Floats) -> Spectrum:
        decayed = held.astype(np.float32) @ self._response.reshape(RATES.size, -1)
        return np.asarray(decayed.reshape(-1, *spectrum.shape) * spectrum)

    def _store(self, patterns: Sequence[_Pattern], time: float) -> None:
        down, across = (np.concatenate([pattern[n] for pattern in patterns]) for n in (0, 1))
        held = np.concatenate([np.tile(h[-1], (len(d), 1)) for d, _, h in patterns])
        left = self._left(np.array([time]))[0] if len(self._stored) else np.zeros(0, np.float32)
        alive = int(np.count_nonzero(held.any(axis=0)))
        stored = np.zeros((max(alive, left.size), self._stored.shape[1]), np.float32)
        stored[: left.size] = left[:, None] * self._stored[: left.size]
        for n, (rows, columns) in enumerate(self._extents[:alive]):
            spectrum = np.dot(down[:, rows].T * held[:, n].astype(np.float32), across[:, columns])
            stored[n] += self._waves.image(spectrum * self._response[n, rows, columns]).ravel()
        self._stored, self._stored_at = stored, time
