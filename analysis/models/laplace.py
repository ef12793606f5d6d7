"""Numerical inversion of the Laplace transform.

The contours are the hyperbolas of Weideman and Trefethen (2007). Unlike Talbot's, one serves a
whole range of times, so a curve of any length costs about 160 values of its transform.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photherm.analysis.core.arrays import Floats

Source = Literal["pulse", "step"]

# The optimal contour for t in [t1 / 50, t1], whose error falls as exp(-0.715 nodes).
_NODES = 40
_ANGLE = 0.9381  # the paper's α for that range, in radians
_SPACING = 5.5582 / _NODES  # its step h
_SCALE = 0.3452 * _NODES  # its μ, times t1
# Each contour is given half its range, which leaves room for the start of a pulse.
_RANGE = 25.0


def _contour(level: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    scale = _SCALE / (2 * _RANGE ** (level + 1))
    argument: NDArray[Any] = 1j * _SPACING * np.arange(_NODES + 1) - _ANGLE
    weights = _SPACING * scale / np.pi * np.cos(argument)
    weights[0] /= 2
    return scale * (1 + np.sin(argument)), weights


@dataclass(frozen=True)
class Inversion:
    """The linear map from a transfer function at the points ``p`` to a response in time."""

    p: NDArray[np.complex128]
    kernel: NDArray[np.complex128]

    @classmethod
    def at(cls, time: ArrayLike, source: Source = "pulse", duration: float = 0.0) -> Self:
        """Prepare for a unit step, or a square pulse of unit energy, that starts at time zero."""
        t = np.asarray(time, float).ravel()
        if source == "step":
            duration = 0.0
        since_end = t - duration
        # A pulse is a step up and a step down. Long after it, the two are taken together on one
        # contour, which spares their difference from cancellation.
        late = (since_end > 0) & (t <= 2 * since_end)
        terms = [("step" if source == "step" else "pulse", since_end, late, 1.0)]
        if duration:
            terms.append(("step", t, ~late & (t > 0), 1 / duration))
            terms.append(("step", since_end, ~late & (since_end > 0), -1 / duration))
        kernels: dict[int, NDArray[np.complex128]] = {}
        for kind, age, used, factor in terms:
            levels = np.floor(np.log(np.where(used, age, 1)) / np.log(_RANGE)).astype(int)
            for level in np.unique(levels[used]).tolist():
                p, weights = _contour(level)
                if kind == "step":
                    weights = weights / p
                elif duration:
                    weights = weights * np.expm1(p * duration) / (p * duration)
                columns = used & (levels == level)
                kernel = kernels.setdefault(level, np.zeros((p.size, t.size), complex))
                kernel[:, columns] += factor * weights[:, None] * np.exp(np.outer(p, age[columns]))
        kernels = kernels or {0: np.zeros((_NODES + 1, t.size), complex)}
        points = np.concatenate([_contour(level)[0] for level in kernels])
        return cls(points, np.concatenate(list(kernels.values())))

    def averaged(self, group: int) -> Self:
        """Return the inversion that gives the mean of each ``group`` consecutive times."""
        # Along the last axis, which is so short, the mean would be slow.
        return type(self)(self.p, np.mean([self.kernel[:, n::group] for n in range(group)], axis=0))

    @cached_property
    def _real_kernel(self) -> Floats:
        return np.stack([self.kernel.real, -self.kernel.imag], axis=1).reshape(2 * self.p.size, -1)

    def __call__(self, transfer: NDArray[Any]) -> Floats:
        """Invert along the last axis, which runs over `p`."""
        pairs = np.ascontiguousarray(transfer, complex).reshape(-1, self.p.size).view(float)
        response: Floats = pairs @ self._real_kernel
        return response.reshape(*transfer.shape[:-1], -1)
