"""Pieces of different materials side by side, with gaps between them, under the flying spot."""

from itertools import combinations
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.quantities import Diffusivity, HeatCapacity, Length, Position, si
from photherm.analysis.inputs.settings import Settings
from photherm.simulators.core.optics import Optics
from photherm.simulators.core.sample import Sample, Scene
from photherm.simulators.core.world import World
from photherm.simulators.instruments.galvo import GalvoEmulator
from photherm.simulators.instruments.laser import LaserEmulator
from photherm.simulators.samples.solvers.point_sources import releases, surface

_KNOT, _OLD = 0.06, 1.0
_SAME_PLACE = 2e-5


class Tile(Settings):
    """An insulated block centred on (x, y).

    Attributes
    ----------
    along, across, through
        Diffusivity along the fibres, across them in the plane (by default the same), and in depth
        (by default as across).
    angle
        Of the fibres, in degrees from x towards y.
    """

    name: str = "tile"
    x: Position
    y: Position
    width: Length
    height: Length
    thickness: Length = 5e-3
    along: Diffusivity
    across: Diffusivity | None = None
    through: Diffusivity | None = None
    angle: Annotated[float, si("degree")] = 0.0
    heat_capacity: HeatCapacity = 1.5e6
    absorptivity: Annotated[float, Field(gt=0, le=1)] = 0.9

    def covers(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        return (np.abs(x - self.x) < self.width / 2) & (np.abs(y - self.y) < self.height / 2)

    @property
    def tensor(self) -> Floats:
        """The in-plane diffusivities (xx, yy, xy)."""
        across, turn = self.across or self.along, 2 * np.radians(self.angle)
        mean, half = (self.along + across) / 2, (self.along - across) / 2
        return np.asarray(
            [mean, mean, 0] + half * np.round([np.cos(turn), -np.cos(turn), np.sin(turn)], 12)
        )


# The sample of Gaverina et al. (2017), in the middle of the published camera's view. The paper
# gives the diffusivities of PMMA and of the unidirectional piece; the rest are typical values.
_TILES = tuple(
    Tile.parse(
        {"x": 39.875e-3 + 12.75e-3 * i, "y": 31.875e-3 + 12.75e-3 * j}
        | {"name": name, "width": 24.5e-3, "height": 24.5e-3, **material}
    )
    for name, i, j, material in [
        ("woven carbon", -1, -1, {"along": 2.5e-6, "through": 5e-7}),
        ("PMMA", 1, -1, {"along": 1.09e-7, "heat_capacity": 1.74e6}),
        ("pine", -1, 1, {"along": 3.2e-7, "across": 1.5e-7, "heat_capacity": 0.9e6}),
        ("unidirectional", 1, 1, {"along": 5.44e-6, "across": 6.74e-7, "angle": 90}),
    ]
)


class TiledSample(Sample):
    """By default the published four pieces, 1 mm apart. Light that falls in a gap is lost."""

    tiles: Annotated[tuple[Tile, ...], Field(min_length=1)] = _TILES

    @model_validator(mode="after")
    def _tiles_are_apart(self) -> Self:
        for a, b in combinations(self.tiles, 2):
            room = 2 * abs(a.x - b.x) - a.width - b.width, 2 * abs(a.y - b.y) - a.height - b.height
            if max(room) < -1e-9:
                raise ValueError(f"the tiles {a.name!r} and {b.name!r} overlap")
        return self

    def scene(self, world: World, optics: Optics) -> Scene:
        beam = _Beam(world.emulator("galvo", GalvoEmulator), world.emulator("laser", LaserEmulator))
        start = (beam.laser.beam_width / 4) ** 2 + (optics.blur * optics.pixel_size) ** 2
        views = [_View(tile, optics, start) for tile in self.tiles]

        def rise(times: Floats) -> NDArray[np.float32]:
            frames = np.zeros((times.size, *optics.shape), np.float32)
            dwells = beam.dwells(float(times[-1]))
            for view in views:
                view.add(frames, times, dwells)
            return frames

        return rise


class _Beam:
    """Cuts the emitted light into dwells: start, end, watts, x and y."""

    def __init__(self, galvo: GalvoEmulator, laser: LaserEmulator) -> None:
        self.galvo, self.laser = galvo, laser
        self._known: dict[tuple[float, float], Floats] = {}

    def dwells(self, until: float) -> Floats:
        light, found = self.laser.light(), [np.zeros((0, 5))]
        ends = np.r_[light.times[1:], until]
        for n in np.flatnonzero((light.levels > 0) & (light.times < until)):
            span = float(light.times[n]), float(ends[n])
            if span not in self._known:
                self._known[span] = self._cut(*span, light.levels[n])
            found.append(self._known[span])
        return np.concatenate(found)

    def _cut(self, start: float, end: float, watts: float) -> Floats:
        edges = np.linspace(start, end, 257)
        places = np.transpose(self.galvo.position((edges[1:] + edges[:-1]) / 2))
        travelled = np.r_[0, np.hypot(*np.diff(places, axis=0).T).cumsum()] // _SAME_PLACE
        first = np.flatnonzero(np.diff(travelled, prepend=-1))
        spans = edges[first], edges[np.r_[first[1:], -1]], np.full(first.size, watts)
        return np.column_stack([*spans, places[first]])


class _View:
    """One tile as the camera sees it."""

    def __init__(self, tile: Tile, optics: Optics, start: float) -> None:
        self.tile, self.optics, self.start = tile, optics, start
        cover = optics.image(tile.covers)
        seen = [np.flatnonzero((cover > 1e-4).any(axis=axis)) for axis in (1, 0)]
        self.box = tuple(slice(n[0], n[-1] + 1) if n.size else slice(0) for n in seen)
        self.cover, self.tensor = cover[self.box], tile.tensor
        rows, columns = np.indices(optics.shape, float)
        self.x, self.y = (a[self.box].copy() for a in optics.looks_at(columns, rows))
        sides = np.array([-tile.width, tile.width, -tile.height, tile.height]) / 2
        self.walls = np.repeat([tile.x, tile.y], 2) + sides
        through = tile.through or tile.across or tile.along
        self.solid = np.array([through, tile.thickness, tile.absorptivity / tile.heat_capacity])

    def _image(self, time: float, dwells: Floats) -> Floats:
        grid = self.x, self.y, self.optics.pixel_size, not self.optics.distortion
        heat = releases(time, dwells, self.solid, self.start)
        return np.asarray(self.cover * surface(*grid, self.walls, self.tensor, heat))

    def add(self, frames: NDArray[np.float32], times: Floats, dwells: Floats) -> None:
        dwells = dwells[self.tile.covers(dwells[:, 3], dwells[:, 4])]
        if not (dwells.size and self.cover.size):
            return
        # Old heat changes slowly, so it is interpolated between instants a knot apart.
        knots = (times - times[0]) // _KNOT
        for knot in np.unique(knots):
            group = np.flatnonzero(knots == knot)
            first, last = times[group[[0, -1]]]
            old = dwells[:, 1] < first - _OLD
            glow = self._image(first, dwells[old])
            trend = (self._image(last, dwells[old]) - glow) / (last - first or 1)
            young = dwells[~old & (dwells[:, 0] < last)]
            for n in group:
                view = frames[n][self.box]
                view += glow + (times[n] - first) * trend
                if young.size:
                    view += self._image(times[n], young)
