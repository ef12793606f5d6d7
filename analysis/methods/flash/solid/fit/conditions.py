"""What all defects share: the plate, the flash and the camera, each known more or less well."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Layer
from photherm.analysis.methods.flash.setup import StackSetup
from photherm.analysis.methods.flash.solid.model.optics import Lens
from photherm.analysis.methods.flash.solid.model.plate import AIR_CONDUCTIVITY, Plate
from photherm.analysis.methods.flash.solid.shot import Shot
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.laplace import Inversion

CONTACT, BLUR = "contact_resistance", "blur_variance"
BROAD_SHARE, FINE_SHARE = "broad_pattern_share", "fine_pattern_share"
IN_PLANE = "in_plane_conductivity"
_LOG_STEP = 0.01  # for slopes: far above single precision, and small enough to be linear
_LOG_STRIDE = 0.4  # the most that one round may change a logarithm
_UNKNOWN_LOSS = 0.7  # the spread of ln h between still and gently moving air
_CONTACT_SPREAD = 0.5  # of the first layer's own resistance: a sound joint has less
_BLUR_SPREAD = 1.0  # pixels²: a lens in focus blurs by less than a pixel
_MOST_BLUR = 25.0  # pixels²
_LEAST_BLUR = -0.1  # pixels²: just below zero, so that noise does not pile up against the bound
_BROAD_SHARE, _BROAD_SPREAD = 1.0, 0.5  # broad unevenness is mostly the lamp's
_FINE_SHARE, _FINE_SPREAD = 0.5, 1.0  # a mottle absorbs and emits alike, by Kirchhoff's law
_MOST_CURVATURE = 1.0  # over the highest rise: the slope of the counts then doubles
# A share lies between 0 and 1, and the fit is left room beyond, so that noise does not put it on a
# bound.
_BROAD_BOUNDS, _FINE_BOUNDS = (-1, 3), (0, 1.1)


class Unknown(NamedTuple):
    """A shared number, with what was known of it beforehand.

    Attributes
    ----------
    std, step, stride
        Its uncertainty, the step for a slope and the longest move in a round. If it is
        ``logarithmic``, these apply to its logarithm.
    refined
        It is fitted. Otherwise its uncertainty is only passed on to the results.
    """

    name: str
    prior: float
    std: float
    step: float = _LOG_STEP
    stride: float = _LOG_STRIDE
    logarithmic: bool = True
    refined: bool = True
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def linear(cls, name: str, prior: float, std: float, bounds: tuple[float, float]) -> Self:
        """Describe a number that may be zero."""
        return cls(name, prior, std, _LOG_STEP * std, std, False, True, bounds)

    @property
    def is_sideways(self) -> bool:
        """Whether only defects can tell it."""
        return IN_PLANE in self.name or self.name in (BLUR, "gap_conductivity")

    def offset(self, value: float) -> float:
        """Return how far a value lies from the prior."""
        return float(np.log(value / self.prior) if self.logarithmic else value - self.prior)


def _named_layers(setup: StackSetup) -> list[tuple[str, Layer]]:
    layers = [(f"layers.{n}", layer) for n, layer in enumerate(setup.layers, 1)]
    return [("coating", setup.coating), *layers] if setup.coating else layers


def _stated(setup: StackSetup) -> Iterator[tuple[str, float, float, bool]]:
    """Yield the positive inputs' names, values and uncertainties, and whether to refine each.

    A shot cannot tell a thickness or a heat capacity from a conductivity, so only the last is
    refined. Of a paint it gives two numbers.
    """
    for name, layer in _named_layers(setup):
        for key in "thickness", "conductivity", "heat_capacity":
            refined = key == "conductivity" or (name, key) == ("coating", "heat_capacity")
            yield f"{name}.{key}", getattr(layer, key), getattr(layer, f"{key}_std"), refined
        if isinstance(layer.in_plane_conductivity, tuple) or len(set(layer.in_plane_std)) > 1:
            for axis, value, std in zip("xy", layer.in_plane, layer.in_plane_std, strict=True):
                yield f"{name}.{IN_PLANE}.{axis}", value, std, True
        elif layer.in_plane_conductivity:
            yield f"{name}.{IN_PLANE}", layer.in_plane[0], layer.in_plane_std[0], True
    assumed = "heat_loss" not in setup.model_fields_set
    loss_std = setup.heat_loss_std or assumed * _UNKNOWN_LOSS * setup.heat_loss
    yield "heat_loss", setup.heat_loss, loss_std, True
    gap = setup.gap_conductivity or AIR_CONDUCTIVITY
    yield "gap_conductivity", gap, setup.gap_conductivity_std, True
    yield "pixel_size", setup.pixel_size or 1.0, setup.pixel_size_std, False
    yield "detector_lag", setup.detector_lag, setup.detector_lag_std, True
    yield "halo", setup.halo or 0.0, setup.halo_std, False
    yield "halo_width", setup.halo_width or 0.0, setup.halo_width_std, False


def _unknowns(setup: StackSetup, shot: Shot, response: CameraResponse) -> Iterator[Unknown]:
    for name, value, std, refined in _stated(setup):
        yield Unknown(name, value, std / value if value else 0.0, refined=refined)
    first = setup.layers[0]
    own = first.thickness / first.conductivity * (len(setup.layers) > 1)
    yield Unknown.linear(CONTACT, 0.0, _CONTACT_SPREAD * own, (0, np.inf))
    blur, blur_std = (setup.blur or 0.0) / shot.block, setup.blur_std / shot.block
    spread = _BLUR_SPREAD if setup.blur is None else (blur + blur_std) ** 2 - blur**2
    yield Unknown.linear(BLUR, blur**2, spread, (_LEAST_BLUR, _MOST_BLUR))
    yield Unknown.linear(BROAD_SHARE, _BROAD_SHARE, _BROAD_SPREAD, _BROAD_BOUNDS)
    yield Unknown.linear(FINE_SHARE, _FINE_SHARE, _FINE_SPREAD, _FINE_BOUNDS)
    delay = Unknown.linear("flash_time", 0.0, setup.flash_time_std, (-np.inf, np.inf))
    yield delay._replace(refined=False)
    most = _MOST_CURVATURE / float(shot.rise[0].mean())
    spread = most / 2 if response.needs_curvature else response.curvature_std
    yield Unknown.linear("curvature", 0.0, spread, (-most / 4, 2 * most))


@dataclass(frozen=True, eq=False)
class Conditions:
    """The present value of every shared number.

    Attributes
    ----------
    unknowns
        All of them by name, including those that are taken to be exact.
    bounded
        The plate ends, insulated, at the image's edge. Otherwise it goes on beyond it.
    """

    setup: StackSetup
    shot: Shot
    response: CameraResponse
    unknowns: Mapping[str, Unknown]
    values: Mapping[str, float]
    bounded: bool = True

    @classmethod
    def stated(cls, setup: StackSetup, shot: Shot, response: CameraResponse) -> Self:
        """Start from what the setup says."""
        unknowns = {unknown.name: unknown for unknown in _unknowns(setup, shot, response)}
        return cls(setup, shot, response, unknowns, {n: u.prior for n, u in unknowns.items()})

    def moved(self, moves: Mapping[str, float]) -> Self:
        """Return the conditions with some unknowns moved, within their bounds."""
        values = dict(self.values)
        for name, move in moves.items():
            unknown = self.unknowns[name]
            value = values[name] * np.exp(move) if unknown.logarithmic else values[name] + move
            values[name] = float(np.clip(value, *unknown.bounds))
        return replace(self, values=values)

    def with_uncertainty(self, names: Collection[str], std: float) -> Self:
        """Return the conditions with a new uncertainty for some unknowns."""
        doubted = {name: self.unknowns[name]._replace(std=std) for name in names}
        return replace(self, unknowns={**self.unknowns, **doubted})

    def _sideways(self, layer: str, axis: str) -> float:
        keys = f"{layer}.{IN_PLANE}.{axis}", f"{layer}.{IN_PLANE}", f"{layer}.conductivity"
        return next(self.values[key] for key in keys if key in self.values)

    @cached_property
    def plate(self) -> Plate:
        """The sound plate."""
        names = [name for name, _ in _named_layers(self.setup)]

        def each(key: str) -> Floats:
            return np.array([self.values[f"{name}.{key}"] for name in names])

        pixel = self.values["pixel_size"] * self.shot.block
        sideways = np.array([[self._sideways(name, axis) for axis in "xy"] for name in names])
        return Plate(
            each("thickness"),
            each("conductivity"),
            each("heat_capacity"),
            sideways / pixel**2,
            names.index("layers.1"),
            self.values[CONTACT],
            self.values["heat_loss"],
            self.values["gap_conductivity"],
            pixel,
        )

    @property
    def lens(self) -> Lens:
        """The blur and the halo."""
        width = self.values["halo_width"] / self.shot.block
        return Lens(self.values[BLUR], self.values["halo"], width**2)

    @cached_property
    def invert(self) -> Inversion:
        """The map from a transfer function to what the camera reads in each bin."""
        camera = self.setup.model_copy(update={"detector_lag": self.values["detector_lag"]})
        return self.shot.inversion(camera, self.values["flash_time"])
