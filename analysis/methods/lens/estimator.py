"""Lens distortion and pixel size, from images of a grid target."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.inputs.distortion import Lens
from photherm.analysis.methods.estimator import MAP, Estimator, variable
from photherm.analysis.methods.lens.dot_grid import Points, find_grid
from photherm.analysis.methods.lens.setup import GridTargetSetup

_TERMS = ("k1", "k2", "p1", "p2")
_TOLERATED_RESIDUAL = 0.3  # pixels: several times the noise of a dot's centre
_LEAST_REACH = 0.7  # of the way to a corner, where the highest term has only a sixth of its size
# A dot misses by over this many times the median, and this many pixels more, only if it is spoilt.
_OUTLIER, _LEAST_MISS = 5.0, 0.05


def _corrected(lens: Lens, dots: Points) -> Points:
    x, y = lens.correct(dots.real, dots.imag)
    return np.asarray(x + 1j * y)


def _solve(design: Points, dots: Points) -> tuple[NDArray[Any], NDArray[Any], Points]:
    """Return the real coefficients that best give ``dots``, their covariance and the residual."""
    matrix = np.r_[design.real, design.imag]
    solution = np.linalg.lstsq(matrix, np.r_[dots.real, dots.imag])[0]
    residual = dots - design @ solution
    variance = np.sum(np.abs(residual) ** 2) / (len(matrix) - solution.size)
    return solution, variance * np.linalg.pinv(matrix.T @ matrix), residual


class LensCalibration(Estimator[GridTargetSetup]):
    """Finds the `Lens` that puts the dots of the mean image on a square grid.

    The correction is linear in its coefficients, and so is a grid of any position, angle and
    scale: one least-squares solution gives both. The centre is the whole image's, since moving
    it is, to first order, what the tangential terms do.
    """

    # A dot is as symmetric in counts as in kelvin, so they need no conversion.
    converts_counts, starts_at_ambient = True, False

    def __init__(self, setup: GridTargetSetup, unit: str = "counts") -> None:
        super().__init__(setup, unit)
        if self.response.curved:
            self.scale, self.unit = 1.0, unit
        self._total: Any = 0.0

    def add_frames(self, time: Floats, frames: NDArray[Any]) -> None:
        self._total = self._total + frames.sum(axis=0, dtype=float)

    def compute(self) -> Result:
        image = self.scale * self._total / self.frames
        dots, numbers = find_grid(image)
        dots = dots + complex(*self.setup.origin)
        height, width = self._whole_shape or self.shape
        centre = (width - 1) / 2, (height - 1) / 2
        perfect = Lens(centre=centre, radius=float(np.hypot(*centre)))
        shifts = [dots - _corrected(perfect.model_copy(update={k: 1.0}), dots) for k in _TERMS]
        one = np.ones(dots.size)
        design = np.array([*shifts, numbers, 1j * numbers, one, 1j * one]).T
        solution, covariance, residual = _solve(design, dots)
        # A dot that is dirty, or has a bad pixel, must not bend the lens.
        sound = np.abs(residual) < _OUTLIER * np.median(np.abs(residual)) + _LEAST_MISS
        dots, design = dots[sound], design[sound]
        solution, covariance, residual = _solve(design, dots)

        flag, warnings = Flag(0), []
        if (rms := float(np.sqrt(np.mean(np.abs(residual) ** 2)))) > _TOLERATED_RESIDUAL:
            flag |= Flag.MISFIT
            warnings.append(
                f"The dots miss the grid by {rms:.2g} pixels. Check that the target is flat, "
                "square and facing the camera."
            )
        if (reach := np.abs(dots - complex(*centre)).max() / perfect.radius) < _LEAST_REACH:
            flag |= Flag.POORLY_DETERMINED
            warnings.append(
                f"The dots reach only {100 * reach:.0f} % of the way to the corners. "
                "Use a target that fills the image."
            )
        step = float(np.hypot(*solution[4:6]))
        size, along = self.setup.grid_pitch / step, solution[4:6] / step
        noise = size / step * float(np.sqrt(along @ covariance[4:6, 4:6] @ along))
        inputs = {"grid_pitch": std / step} if (std := self.setup.grid_pitch_std) else {}
        values = {"pixel_size": Value(size, noise, "m", inputs, flag.words)}
        for n, term in enumerate(_TERMS):
            noise = float(np.sqrt(covariance[n, n]))
            values[term] = Value(float(solution[n]), noise, "1", flag=flag.words)
        values["residual"] = Value(rms, 0.0, "pixel")

        lens = perfect.model_copy(update={term: values[term].value for term in _TERMS})
        arrays = {"image": variable(MAP, image, self.unit, "mean image")}
        for name, points in [
            ("dot", dots),
            ("correction", _corrected(lens, dots) - dots),
            ("residual", residual),
        ]:
            arrays[f"{name}_x"] = variable(("dot",), points.real, "pixel", f"{name} along x")
            arrays[f"{name}_y"] = variable(("dot",), points.imag, "pixel", f"{name} along y")
        result = self.make_result(values, arrays, warnings)
        return result.annotated(lens=lens.to_table(), image_shape=[height, width])
