"""A plate under a moving line, on two scales.

The line is far narrower than any cell that a whole plate can afford. So the sound plate is solved
finely in the plane of the sweep, and coarse cells add only what that leaves out: their own
solution in three dimensions, with the inserts, less their solution of the same sound plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Layer
from photherm.simulators.core.optics import Optics
from photherm.simulators.instruments.galvo import GalvoEmulator
from photherm.simulators.instruments.laser import LaserEmulator
from photherm.simulators.samples.solvers.plate_cells import PlateCells
from photherm.simulators.samples.solvers.sweep_modes import SweepModes

# Seconds. The cells only carry what the inserts add, which takes tenths of a second to arrive.
_SHORTEST_STEP = 0.02
# Once the light is off, a step is this share of the time since, for cooling slows as it goes.
_COOLING_STEP = 0.05
# The line stops this often in its own radius, so that its steps leave no ripple on the face.
_STEPS_PER_RADIUS = 8
# The most stops in one step, which bounds the size of the tables for a very fast line.
_MOST_STEPS = 64
# Metres within which two sweeps share a track: a tenth of a usual cell.
_SAME_TRACK = 1e-4
# A line's ends fade over this share of its half-length, since no optic cuts one off sharply.
_SOFT_END = 0.02


@dataclass(frozen=True)
class Plate:
    """``size`` is (y, x). ``sound`` (depth) and ``solid`` (depth, y, x) each hold k and C."""

    layers: Sequence[Layer]
    heat_loss: float
    size: tuple[float, float]
    thicknesses: Floats
    sound: Floats
    solid: tuple[Floats, Floats]


@dataclass
class _Track:
    """The sound plane under a line that moves along ``axis``, 0 for y, centred on ``middle``."""

    axis: int
    middle: float
    fine: Floats
    coarse: PlateCells
    on_cells: Floats
    on_pixels: Floats


class SweptPlate:
    """Follows the light from frame to frame. The line's middle keeps to its track while lit."""

    def __init__(
        self,
        plate: Plate,
        laser: LaserEmulator,
        galvo: GalvoEmulator,
        optics: Optics,
        unevenness: float,
        axis: int | None,
    ) -> None:
        self._plate, self._laser, self._galvo, self._optics = plate, laser, galvo, optics
        self._unevenness, self._axis = unevenness, axis
        self._radius = laser.beam_width / np.sqrt(8)
        counts = plate.solid[0].shape[1:]
        self._edges = [np.linspace(0, s, n + 1) for s, n in zip(plate.size, counts, strict=True)]
        self._pitch = self._edges[0][1], self._edges[1][1]
        self._cells = PlateCells(*plate.solid, plate.thicknesses, self._pitch, plate.heat_loss)
        rows, columns = np.indices(optics.shape, float)
        x, y = optics.looks_at(columns, rows)
        self._seen = (y, x) if optics.distortion else (y[:, :1], x[:1])
        self._on_plate = optics.image(
            lambda x, y: (y >= 0) & (y <= plate.size[0]) & (x >= 0) & (x <= plate.size[1])
        )
        self._modes: dict[int, SweepModes] = {}
        self._tracks: list[_Track] = []
        self._now = self._last_lit = -np.inf

    def _brightness(self, offset: Floats) -> Floats:
        """Return the share of the power per metre of the line, at offsets from its middle."""
        half = self._laser.line_length / 2
        fading = 1 - self._unevenness * np.minimum((offset / half) ** 2, 1)
        ends = special.ndtr((half - np.abs(offset)) / max(_SOFT_END * half, max(self._pitch)))
        return np.asarray(fading * ends / (2 * half * (1 - self._unevenness / 3)))

    def _track(self, lit: float, dark: float) -> _Track:
        """Return the track of the light that comes on at ``lit``."""
        path = np.array(self._galvo.position(lit + min(dark - lit, 1) * np.array([0.1, 0.9])))[::-1]
        moved = np.abs(path[:, 1] - path[:, 0])
        axis = int(moved[1] >= moved[0]) if self._axis is None else self._axis
        middle, plate = float(path[1 - axis, 0]), self._plate
        for track in self._tracks:
            if track.axis == axis and abs(track.middle - middle) < _SAME_TRACK:
                return track
        if axis not in self._modes:
            length = plate.size[axis]
            self._modes[axis] = SweepModes(plate.layers, plate.heat_loss, length, self._radius)
        sound = plate.sound[:, :, None, None] * np.ones(self._edges[axis].size - 1)
        pitch = (self._pitch[axis],) * 2
        coarse = PlateCells(sound[0], sound[1], plate.thicknesses, pitch, plate.heat_loss)
        centres = self._edges[1 - axis][1:] - self._pitch[1 - axis] / 2
        profiles = (self._brightness(at - middle) for at in (centres, self._seen[1 - axis]))
        self._tracks.append(_Track(axis, middle, self._modes[axis].at_rest(), coarse, *profiles))
        return self._tracks[-1]

    def _advance(self, until: float) -> None:
        light = self._laser.light()
        while self._now < until - 1e-9:
            index = int(np.searchsorted(light.times, self._now, "right"))
            change = light.times[index] if index < light.times.size else np.inf
            power, stop = float(light.levels[index - 1]), min(change, until)
            track = self._track(light.times[index - 1], change) if power else None
            if self._tracks:
                wanted = max(
                    _SHORTEST_STEP, 0 if track else _COOLING_STEP * (self._now - self._last_lit)
                )
                steps = np.ceil((stop - self._now) / min(wanted, self._cells.longest_step) - 1e-6)
                if steps > 1:
                    stop = self._now + (stop - self._now) / steps
                self._step(stop - self._now, power, track)
            self._now = stop
            if track:
                self._last_lit = stop

    def _step(self, duration: float, power: float, lit: _Track | None) -> None:
        heat = np.zeros(self._cells.rise.shape[1:])
        for track in self._tracks:
            edges, places, powers = self._edges[track.axis], np.zeros(0), np.zeros(0)
            along = np.zeros(edges.size - 1)
            if track is lit:
                ends = self._galvo.position([self._now, self._now + duration])[1 - track.axis]
                steps = min(_MOST_STEPS, 2 + int(_STEPS_PER_RADIUS * np.ptp(ends) / self._radius))
                times = self._now + (np.arange(steps) + 0.5) * duration / steps
                places = self._galvo.position(times)[1 - track.axis]
                powers = power * ((places >= 0) & (places <= edges[-1]))
                # The edges reflect what the line spills over them, as they do in the cosines.
                share = special.erf((edges - places[:, None]) / self._radius) / 2
                share[:, 0], share[:, -1] = -0.5, 0.5
                along = powers @ np.diff(share) * duration / steps / edges[1]
                image = np.outer(track.on_cells, along)
                heat += image if track.axis else image.T
            self._modes[track.axis].advance(track.fine, duration, places, powers)
            track.coarse.advance(duration, along[None])
        self._cells.advance(duration, heat)

    def image(self, time: float) -> Floats:
        """Return the rise that the camera sees at a time, which follows all earlier ones."""
        self._advance(time)
        optics = self._optics
        image, rest = np.zeros(optics.shape), self._cells.rise[0].copy()
        if not self._tracks:
            return image
        for track in self._tracks:
            view = self._seen[track.axis], optics.pixel_size, optics.blur * optics.pixel_size
            image += track.on_pixels * self._modes[track.axis].surface(track.fine, *view)
            sound = np.outer(track.on_cells, track.coarse.rise[0, 0])
            rest -= sound if track.axis else sound.T
        return np.asarray((image + self._enlarged(rest)) * self._on_plate)

    def _enlarged(self, cells: Floats) -> Floats:
        places = [seen / pitch - 0.5 for seen, pitch in zip(self._seen, self._pitch, strict=True)]
        if self._optics.distortion:
            return np.asarray(ndimage.map_coordinates(cells, places, order=1, mode="nearest"))
        for place in places[::-1]:
            at = np.clip(place.ravel(), 0, cells.shape[1] - 1.000001)
            lower = at.astype(int)
            cells = (cells[:, lower] + (at - lower) * np.diff(cells, axis=1)[:, lower]).T
        return cells
