"""What a careful user would write in NumPy and SciPy. None of it calls an estimator."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from photherm.analysis.core.arrays import Floats
from photherm.analysis.models.fin import fin_response

Movie = NDArray[np.uint16]


def one_pass(frames: Movie) -> NDArray[Any]:
    """Read every number once."""
    return np.asarray(frames.sum(axis=0, dtype=np.uint32))


def grid_search(time: Floats, frames: Movie, models: Floats) -> NDArray[np.intp]:
    """Score each pixel's normalised curve against every model (node, time), as the paper does."""
    cold, hot = np.searchsorted(time, [0, 0.01])
    models = models[:, hot:] / models[:, hot, None]
    best, residual = np.empty(frames.shape[1:], np.intp), np.empty(models.shape)
    for row in range(frames.shape[1]):
        for column, curve in enumerate(frames[:, row].T.astype(float, order="C")):
            rise = curve[hot:] - curve[:cold].mean()
            np.subtract(models, rise / rise[0], out=residual)
            best[row, column] = np.einsum("nt,nt->n", residual, residual).argmin()
    return best


def nelder_mead(time: Floats, frames: Movie, bar: dict[str, float]) -> float:
    """Fit ten terms of the fin series to all profiles after two minutes; return the diffusivity."""
    profiles, late = frames.mean(axis=1) / 100, time >= 120
    rise = profiles[late] - profiles[time < 0].mean(axis=0)
    place = (np.arange(rise.shape[1]) + 0.5) / rise.shape[1]
    slenderness = 2 * bar["length"] * (1 / bar["width"] + 1 / bar["thickness"])
    guess = np.array([5e-6, 0.07, 80.0])

    def cost(factors: Floats) -> float:
        diffusivity, biot, scale = np.abs(factors) * guess
        fourier = time[late] * diffusivity / bar["length"] ** 2
        model = scale * fin_response(place, fourier, biot, slenderness, terms=10)
        return float(np.mean((model - rise) ** 2))

    return float(
        optimize.minimize(cost, np.ones(3), method="Nelder-Mead", tol=1e-4).x[0] * guess[0]
    )


def _cooling(time: Floats, frames: Movie) -> NDArray[np.float32]:
    """Return the frames (time, pixel) after the flash. Single precision is enough, and faster."""
    return frames[np.searchsorted(time, 0) :].reshape(-1, frames[0].size).astype(np.float32)


def tsr(time: Floats, frames: Movie) -> NDArray[Any]:
    """Return the coefficients of a polynomial of degree 7, by pseudo-inverse."""
    rise = _cooling(time, frames)
    rise -= frames[time < 0].mean(axis=0, dtype=np.float32).ravel()
    np.log(np.maximum(rise, 0.1, out=rise), out=rise)
    solve = np.linalg.pinv(np.vander(np.log(time[time > 0]), 8))
    return np.asarray(solve.astype(np.float32) @ rise)


def ppt(time: Floats, frames: Movie) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the amplitude and phase of 16 harmonics, on all cores."""
    spectrum = fft.rfft(_cooling(time, frames), axis=0, workers=-1)[1:17]
    return np.abs(spectrum), np.angle(spectrum)


def pct(time: Floats, frames: Movie) -> NDArray[Any]:
    """Return six score images, from the eigenvectors of the Gram matrix."""
    curves = _cooling(time, frames)
    curves -= curves.mean(axis=0)
    curves /= np.sqrt(np.einsum("tp,tp->p", curves, curves))
    _, vectors = np.linalg.eigh(curves @ curves.T)
    return np.asarray(vectors[:, :-7:-1].T @ curves)
