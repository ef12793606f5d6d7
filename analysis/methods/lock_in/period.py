"""Finding and refining the period, in a coarse copy of the movie."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.methods.lock_in.steady import ALMOST, FEWEST_PERIODS, settled, steady_window
from photherm.analysis.methods.lock_in.wave_fit import (
    Projection,
    WaveFit,
    Waves,
    Window,
    trend_functions,
)

REACH = 0.1
"""The share by which a stated period may be wrong. Heaters timed by software have been 1.4 % off."""
FEWEST_FRAMES = 2.5
"""In a period. Nearer to two, the sine and the cosine cannot be told apart."""
_PADDING = 4  # the spectrum's points to a line's width, which starts a fit within 1/8 of a cycle
_LONGEST_GRID = 2**13  # points of time, so that a long gap cannot make the spectrum huge
_SEARCH_DEGREE = 3  # of the trend taken out before the spectrum; more would eat two periods
_CANDIDATES = 3  # peaks that are tried from each of two rankings
_BACKGROUND = 16  # line widths over which the spectrum's background is a median
_FALSE_ALARM = 1e-3  # the chance that noise passes for a wave, in the whole search
_WORTH_REFINING = 1e-2  # a peak that is this likely to be noise is dropped before it costs more
_CLEAR = 25.0  # a tile's square of signal over noise from which it helps to refine the period
_ROUNDS = 8  # of refinement; two or three are usual
_CONVERGED = 0.1  # of the period's uncertainty
_LARGEST_TURN = 1.0  # radians at the window's end in one round, within which the fit is linear


@dataclass(frozen=True)
class Rhythm:
    """A period with its standard uncertainty, in seconds, and when the wave was steady."""

    period: float
    std: float
    window: Window


def _spectrum(projection: Projection, window: Window) -> tuple[Floats, Floats]:
    """Return frequencies and the power (frequency, tile) that is left after a slow trend."""
    time = projection.halves(projection.time)
    kept = time >= window[0]
    time, means = time[kept], np.nan_to_num(projection.means[kept], posinf=0, neginf=0)
    span = float(np.ptp(time))
    trend = trend_functions(time, (time[0], time[-1]), span / FEWEST_PERIODS, _SEARCH_DEGREE)
    basis = np.linalg.qr(trend)[0]
    means -= basis @ (basis.T @ means)
    steps = min(round(span / np.median(np.diff(time))), _LONGEST_GRID)
    grid = np.zeros((means.shape[1], steps + 1), np.float32)
    grid[:, np.rint((time - time[0]) / span * steps).astype(int)] = means.T
    size = fft.next_fast_len(_PADDING * steps, real=True)
    amplitude = np.abs(fft.rfft(grid / max(np.abs(grid).max(), np.finfo("f").tiny), size))
    return fft.rfftfreq(size, span / steps), np.square(amplitude.T, dtype=float)


def _peaks(score: Floats, allowed: np.ndarray, count: int) -> list[int]:
    peaks = np.flatnonzero((score == ndimage.maximum_filter1d(score, _PADDING + 1)) & allowed)
    return [int(n) for n in peaks[np.argsort(-score[peaks])[:count]]]


def _candidates(projection: Projection, window: Window, near: float | None) -> list[float]:
    """Return periods at which the spectrum peaks, the strongest first."""
    frequency, power = _spectrum(projection, window)
    # The square favours one strong tile over many that hold only noise.
    score = np.sqrt(np.einsum("ft,ft->f", power, power)) + np.finfo(float).tiny
    allowed = frequency < frequency[-1] * 2 / FEWEST_FRAMES
    if near:
        chosen = _peaks(score, allowed & (np.abs(frequency * near - 1) < REACH), 1)
    else:
        # The trend's removal pushes the peak of two periods about, by less than half a cycle.
        allowed &= frequency * (window[1] - window[0]) > FEWEST_PERIODS - 0.5
        background = ndimage.median_filter(score, _PADDING * _BACKGROUND, mode="mirror")
        chosen = _peaks(score, allowed, _CANDIDATES)
        chosen += _peaks(score / background, allowed, _CANDIDATES)
    return [float(1 / frequency[n]) for n in sorted(set(chosen), key=lambda n: -score[n])]


def _turn(waves: Waves) -> tuple[float, float]:
    """Return how far the phase runs ahead by the window's end, and its uncertainty, in radians."""
    clear = waves.strength >= min(_CLEAR, waves.strength.max())
    amplitude, change = waves.amplitude[0, clear], waves.amplitude[-1, clear]
    # Trusting no tile more than the median keeps a lucky estimate of its noise from deciding.
    variance = np.maximum(waves.variance[clear], np.median(waves.variance[clear]))
    weights = amplitude.conj() / variance / np.sum(np.abs(amplitude) ** 2 / variance)
    noise = np.mean(np.abs(waves.probes[:, clear] @ weights) ** 2)
    return float((change @ weights).imag), float(np.sqrt(noise * waves.spread(-1)))


def _refined(projection: Projection, period: float, window: Window) -> tuple[Rhythm, Waves]:
    """Change the period until the phase stands still."""
    for _ in range(_ROUNDS):
        fit = WaveFit(projection, period, window, drift=True)
        waves = fit.waves()
        if not waves.strength.any():
            raise NoSignalError("the readings do not change")
        (turn, std), radians = _turn(waves), np.pi * np.ptp(fit.window) / period
        period /= 1 + np.clip(turn, -_LARGEST_TURN, _LARGEST_TURN) / radians
        if abs(turn) <= _CONVERGED * std or waves.chance().min() > _WORTH_REFINING:
            break
    return Rhythm(float(period), float(period * std / radians), window), waves


def _tried(
    projection: Projection, guess: float, whole: Window, settling: float | None, trials: float
) -> Rhythm | None:
    """Return the wave near a guess, if it stands out from the best of so many trials of noise."""
    window = settled(whole, guess, settling)
    if settling is None:
        window = steady_window(projection, guess, window)
    rhythm, waves = _refined(projection, guess, window)
    real = waves.chance().min() * waves.strength.size * trials < _FALSE_ALARM
    return rhythm if real else None


def find_rhythm(
    projection: Projection,
    whole: Window,
    stated: float | None,
    settling: float | None,
    expected: float | None = None,
) -> Rhythm | None:
    """Return the strongest wave that is clearly more than noise, if there is one.

    Parameters
    ----------
    projection
        Of the coarse movie.
    whole
        When the recording starts and ends, in seconds.
    stated
        The setup's period. Only a wave within `REACH` of it counts.
    settling
        Periods to leave out at the start, or None to let the frames decide.
    expected
        The period as it was last found, which serves once the halves are too long to show it.
    """
    span = whole[1] - whole[0]
    guesses = _candidates(projection, whole, stated)
    if expected:
        half = span * projection.length / 2 / projection.time.size
        guesses.insert(len(guesses) if expected > FEWEST_FRAMES * half else 0, expected)
    trials = 1 + 2 * REACH * span / stated if stated else len(projection.means)
    for guess in guesses:
        with suppress(NoSignalError):
            if not (found := _tried(projection, guess, whole, settling, trials)):
                continue
            if stated:
                if abs(found.period / stated - 1) <= REACH / (1 - REACH):
                    return found
            elif span >= ALMOST * FEWEST_PERIODS * found.period:
                return found
    return None
