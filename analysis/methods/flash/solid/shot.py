"""A flash recording as the three-dimensional fit needs it: a few dozen images of the rise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError, NoSignalError
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.setup import StackSetup
from photherm.analysis.methods.flash.solid.model.mesh import Singles
from photherm.analysis.models.laplace import Inversion

_BINS_PER_E_FOLD = 3.5  # a defect's excess takes an e-fold of age to build up
_EARLY_FRAMES = 3  # make the first image: few enough to precede defects, enough to calm noise
_MOST_PIXELS = 100_000  # a larger image is averaged in blocks, which bounds time and memory
_FEWEST_PIXELS = 8  # along each side: a defect and sound plate on either side of it
_DIM = 0.15  # of the typical first rise: such a pixel is off the sample, or bare metal
_NOISY = 9.0  # times the typical variance: such a pixel blinks
# Later frames are left out once heat has had time to cross the plate this often, and the ages span
# this factor. They would add little, and the solver's work grows with the last age.
_CROSSINGS, _LEAST_SPAN = 4.0, 300.0
_REMEMBERED = 10.0  # durations of the shot: the heat of an older flash is part of the baseline
_EARLY_ERROR = 0.1  # of the first frame's rise: afterglow, timing and paint; it falls as 1/t
_HOT = 90  # the percentile of first rises that is on the sample, even if that is small


def _block_sums(images: NDArray[Any], size: int) -> NDArray[Any]:
    if size == 1:
        return images
    for axis in (-2, -1):
        images = np.add.reduceat(images, np.arange(0, images.shape[axis], size), axis=axis)
    return images


def _last_useful_age(setup: StackSetup, curves: Curves) -> float:
    resistance = sum(layer.thickness / layer.conductivity for layer in setup.layers)
    capacity = sum(layer.thickness * layer.heat_capacity for layer in setup.layers)
    return max(_CROSSINGS * resistance * capacity, _LEAST_SPAN * float(curves.age[1]))


def _merging(age: Floats, count: Floats, used: int) -> Floats:
    """Return the matrix that averages the first ``used`` of some bins into fewer, wider ones."""
    keys = np.floor(_BINS_PER_E_FOLD * np.log(age[used - 1] / age))
    members = (np.unique(keys[:used])[::-1, None] == keys) * count
    return np.asarray(members / members.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Shot:
    """The rise above each pixel's baseline, in the frames' linear unit.

    Attributes
    ----------
    rise
        (bin, y, x). Pixels that are not ``usable`` hold their nearest neighbour's.
    noise
        Of one reading of one of the camera's pixels.
    covariance
        Of the noise between a pixel's bins, which share its baseline.
    early
        The weight of each bin in the first image.
    block
        How many of the camera's pixels make one of these, along each side.
    """

    rise: Singles
    usable: NDArray[np.bool_]
    age: Floats
    duration: float
    noise: float
    covariance: Floats
    early: Floats
    block: int
    curves: Curves
    merging: Floats

    @classmethod
    def of(
        cls, setup: StackSetup, curves: Curves, shape: tuple[int, int], heated: NDArray[np.intp]
    ) -> Self:
        """Reduce the binned curves of an image, of which some pixels were ``heated``."""
        if min(shape) < _FEWEST_PIXELS:
            raise InputError(
                f"flash-3d needs an image at least {_FEWEST_PIXELS} pixels wide and high, not "
                f"{shape[1]} by {shape[0]}; for a line or a single curve use flash-bayes"
            )
        if curves.age[0] >= 0:
            raise NoSignalError(
                "flash-3d needs frames from before the flash, to know each pixel's baseline; "
                "start recording earlier, or use flash-bayes"
            )
        last = int(np.searchsorted(curves.age, _last_useful_age(setup, curves), "right")) - 1
        merging = _merging(curves.age[1:], curves.count[1:], last)
        duration = float(curves.age[last] + 2 * curves.spread[last])
        recent = tuple(flash for flash in curves.earlier if flash[0] < _REMEMBERED * duration)
        means = curves.mean(slice(None))
        means = np.nan_to_num(means[1:] - means[0], copy=False, posinf=0, neginf=0)
        rise = (merging @ means).astype(np.float32).reshape(-1, *shape)
        count = (merging > 0) @ curves.count[1:]
        early = count * (count.cumsum() - count < _EARLY_FRAMES)
        early /= early.sum()
        first, variance = np.tensordot(early, rise, 1).ravel(), np.median(curves.variance[heated])
        usable = np.zeros(shape, bool)
        usable.ravel()[heated] = (curves.variance[heated] < _NOISY * variance) & (
            first[heated] > _DIM * np.percentile(first[heated], _HOT)
        )
        block = math.ceil(math.sqrt(usable.size / _MOST_PIXELS))
        members = _block_sums(usable.astype(np.float32), block)
        rise = _block_sums(rise * usable, block) / np.maximum(members, 1)
        nearest = ndimage.distance_transform_edt(
            members == 0, return_distances=False, return_indices=True
        )
        own = np.diag(merging**2 @ (1 / curves.weight[1:]))
        return cls(
            np.ascontiguousarray(rise[:, *nearest]),
            members > 0,
            merging @ curves.age[1:],
            duration,
            math.sqrt(variance),
            variance / block**2 * (own + 1 / curves.weight[0]),
            early,
            block,
            replace(curves, earlier=recent, totals=np.zeros((0, 0))),
            merging,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Height and width."""
        return self.usable.shape

    @cached_property
    def shared_pattern(self) -> Singles:
        """How an error that all pixels share is spread over each image.

        Drift is the same everywhere, but the errors of the first frames follow the lamp.
        """
        first = np.tensordot(self.early, self.rise, 1)
        first /= np.median(first)
        early = _EARLY_ERROR * np.median(self.rise, axis=(1, 2)) * self.age[0] / self.age
        share = early**2 / (early**2 + self.noise**2)
        return np.asarray(1 + share[:, None, None] * (first - 1), np.float32)

    @property
    def oldest_heat(self) -> float:
        """The age of the earliest flash that counts, at the end of the last bin."""
        return self.duration + max((lead for lead, _ in self.curves.earlier), default=0.0)

    def inversion(self, setup: StackSetup, delay: float) -> Inversion:
        """Return the map from a transfer function to the bins, for a flash ``delay`` s late."""
        fine = self.curves.inversion(setup.flash_duration, delay, setup)
        return Inversion(fine.p, (fine.kernel[:, 1:] - fine.kernel[:, :1]) @ self.merging.T)
