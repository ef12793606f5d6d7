"""Least squares with named unknowns and their priors, on a curve that no model fits exactly."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.slab.samples import Samples

_STEP = 1e-5  # of an unknown's scale, for derivatives
_MOST_STEPS = 60  # bounds the time that a fit which does not settle can take
_TOLERANCE = 1e-5  # of the sum of squares, which is about a hundred: far within one deviation
_SMOOTH_SHAPES = 16  # cosines over the samples, which span any misfit that is not noise
_OWN_SHARE = 0.3  # a shape that the unknowns absorb to less than this tells nothing
_CHANCE = 2.5  # standard deviations by which noise alone may seem smooth


@dataclass(frozen=True)
class Unknown:
    """A ``prior`` value with its ``std``, which is zero if the value is fixed, and its bounds.

    ``scale`` is a change that alters the curve markedly.
    """

    prior: float
    std: float
    scale: float = 1.0
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True)
class PriorFit:
    """The best values of some unknowns.

    Attributes
    ----------
    slopes, residuals
        Of the curve (sample, free unknown), and of the data from it, in units of the noise.
    inflation
        The factor on the samples' variance with which they were weighed against the priors.
    """

    samples: Samples
    unknowns: Mapping[str, Unknown]
    values: dict[str, float]
    slopes: Floats
    residuals: Floats
    inflation: float

    @cached_property
    def free(self) -> list[str]:
        """The names of the unknowns that were fitted, in the order of the columns."""
        return [name for name, unknown in self.unknowns.items() if unknown.std]

    @cached_property
    def _precision(self) -> Floats:
        return np.array([self.unknowns[name].std ** -2.0 for name in self.free])

    @property
    def _offsets(self) -> Floats:
        return np.array([self.unknowns[name].prior - self.values[name] for name in self.free])

    @cached_property
    def covariance(self) -> Floats:
        """Of the free unknowns."""
        rows = np.vstack([self.slopes / self.inflation**0.5, np.diag(self._precision**0.5)])
        sizes = np.linalg.norm(rows, axis=0)
        root = np.linalg.inv(np.linalg.qr(rows / sizes, mode="r")) / sizes[:, None]
        return np.asarray(root @ root.T)

    def std(self, name: str) -> float:
        """Return an unknown's standard uncertainty, which is zero if it was fixed."""
        if name not in self.free:
            return 0.0
        return float(np.diag(self.covariance)[self.free.index(name)] ** 0.5)

    def unbounded(self, name: str) -> float:
        """Return, to first order, the value that an unknown would take if it had no bounds."""
        return float(
            self.values[name] + self.std(name) ** 2 * self._gradient[self.free.index(name)]
        )

    def shares(self, gradient: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """Return what the data and each prior add to the uncertainty of a sum of unknowns."""
        row = np.array([gradient.get(name, 0.0) for name in self.free]) @ self.covariance
        priors = dict(zip(self.free, np.abs(row * self._precision**0.5).tolist(), strict=True))
        return float(np.linalg.norm(self.slopes @ row) / self.inflation**0.5), priors

    @cached_property
    def scatter(self) -> tuple[float, float]:
        """The noise's variance over that expected, and the χ² of a smooth misfit beyond it."""
        size, taper = self.residuals.size, self.samples.taper
        left = np.eye(size) - self.slopes @ self.covariance @ self.slopes.T / self.inflation
        orders = np.arange(min(_SMOOTH_SHAPES, size // 2))
        cosines = np.cos(np.pi * np.outer(np.arange(size) + 0.5, orders) / size)
        shapes, sizes, _ = np.linalg.svd(left @ cosines * (2 / size) ** 0.5, full_matrices=False)
        shapes = shapes[:, sizes > _OWN_SHARE]
        # What a bound or a prior has kept an unknown from absorbing is misfit too, and no noise.
        unabsorbed = left @ self.residuals
        rough = np.sum(unabsorbed**2) - np.sum((unabsorbed @ shapes) ** 2)
        smooth, expected = self.chi_square - rough, np.sum(taper @ shapes**2)
        noise = max(1.0, rough / max(np.sum(left**2 @ taper) - expected, 1.0))
        chance = noise * (expected + _CHANCE * np.sqrt(2 * expected))
        return float(noise), float(max(smooth - chance, 0.0))

    @property
    def chi_square(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def cost(self) -> float:
        """What the fit has minimised: χ² over the inflation, and the priors' share."""
        return self.chi_square / self.inflation + float(self._precision @ self._offsets**2)

    def narrowed(self, stds: Mapping[str, float]) -> Self:
        """Return the fit, to first order, with narrower priors on some unknowns."""
        changed = {name: replace(self.unknowns[name], std=std) for name, std in stds.items()}
        return replace(self, unknowns={**self.unknowns, **changed})._stepped(self._gradient)

    def within(self, kept: Floats) -> Self:
        """Return the fit, to first order, with each sample's weight multiplied by ``kept``."""
        root = np.sqrt(kept)
        part = replace(self, slopes=self.slopes * root[:, None], residuals=self.residuals * root)
        return part._stepped(self._gradient)

    @property
    def _gradient(self) -> Floats:
        """What data and priors ask of each unknown. It is zero but for those held at a bound."""
        by_data = self.residuals @ self.slopes / self.inflation
        return np.asarray(by_data + self._precision * self._offsets)

    def _stepped(self, held: Floats) -> Self:
        step = self.covariance @ (self._gradient - held)
        moved = {name: self.values[name] + step[n] for n, name in enumerate(self.free)}
        return replace(
            self, values=self.values | moved, residuals=self.residuals - self.slopes @ step
        )


def fit_with_priors(
    predict: Callable[[dict[str, float]], Floats],
    samples: Samples,
    unknowns: Mapping[str, Unknown],
    start: Mapping[str, float],
    inflation: float = 1.0,
) -> PriorFit:
    """Fit ``predict(values)`` to the samples, from the values in ``start`` or else the priors."""
    free = {name: unknown for name, unknown in unknowns.items() if unknown.std}
    fixed = {name: unknown.prior for name, unknown in unknowns.items()}
    prior, std, scale, low, high = np.array([list(vars(u).values()) for u in free.values()]).T
    root = np.sqrt(samples.weight * samples.taper)

    def named(numbers: Iterable[float]) -> dict[str, float]:
        return fixed | dict(zip(free, map(float, numbers), strict=True))

    def residuals(x: Floats) -> Floats:
        misses = root * (predict(named(prior + scale * x)) - samples.value) / inflation**0.5
        return np.asarray(np.r_[misses, scale * x / std])

    def slopes(x: Floats) -> Floats:
        numbers = prior + scale * x
        here = predict(named(numbers))
        # Last first: those unknowns leave the plate's curve, which is remembered, as it is.
        moved = [predict(named(numbers + step)) for step in np.diag(_STEP * scale)[::-1]][::-1]
        return np.asarray(((moved - here) * root).T / _STEP)

    first = np.clip([start.get(name, fixed[name]) for name in free], low, high)
    with np.errstate(over="ignore", invalid="ignore"):
        best = least_squares(
            residuals,
            (first - prior) / scale,
            lambda x: np.vstack([slopes(x) / inflation**0.5, np.diag(scale / std)]),
            ((low - prior) / scale, (high - prior) / scale),
            x_scale="jac",
            ftol=_TOLERANCE,
            max_nfev=_MOST_STEPS,
        )
    data = slice(samples.age.size)
    found = best.jac[data] / scale * inflation**0.5, -best.fun[data] * inflation**0.5
    return PriorFit(samples, unknowns, named(prior + scale * best.x), *found, inflation)
