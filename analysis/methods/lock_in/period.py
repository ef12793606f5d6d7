"""Finding and refining the period, in a coarse copy of the movie."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.methods.lock_in.projection import Projection, Window
from photherm.analysis.methods.lock_in.steady import ALMOST, FEWEST_PERIODS, heated, settled
from photherm.analysis.methods.lock_in.wave_fit import WaveFit, Waves, trend_functions

REACH = 0.1
"""The share by which a stated period may be wrong. Software timers have been 1.4 % off."""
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
# Frames are given up, or a camera's drift is taken out, only if that halves the variance.
_GAIN = 2.0
_UNEVEN = 0.1  # of the largest weight; a more even wave is cancelled along with the drift
_LONG = 50  # periods, among which one more or less at an end is of no account
_MULTIPLES = (5, 3, 2)  # the harmonics of a square wave, or of its loss, that may be taken for it
_LARGEST_TURN = 1.0  # radians at the window's end in one round, within which the fit is linear


@dataclass(frozen=True)
class Rhythm:
    """A period with its standard uncertainty, in seconds, and when the wave was steady."""

    period: float
    std: float
    window: Window


class _Trial(NamedTuple):
    """A rhythm, and the coarse movie's waves at it."""

    rhythm: Rhythm
    waves: Waves

    def is_real(self, trials: float = 1) -> bool:
        """Say whether it stands out from the best of so many trials of noise."""
        return bool(self.waves.chance().min() * self.waves.strength.size * trials < _FALSE_ALARM)


def _spectrum(projection: Projection, window: Window) -> tuple[Floats, Floats]:
    """Return frequencies and the power at each that is left after a slow trend."""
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
    # Summing squared powers favours one strong tile over many that hold only noise.
    power = np.sqrt(np.square(amplitude * amplitude, dtype=float).sum(axis=0))
    return fft.rfftfreq(size, span / steps), power + np.finfo(float).tiny


def _peaks(score: Floats, allowed: np.ndarray, count: int) -> list[int]:
    peaks = np.flatnonzero((score == ndimage.maximum_filter1d(score, _PADDING + 1)) & allowed)
    return [int(n) for n in peaks[np.argsort(-score[peaks])[:count]]]


def _candidates(frequency: Floats, score: Floats, span: float, near: float | None) -> list[float]:
    """Return periods at which the spectrum peaks, the strongest first."""
    allowed = frequency < frequency[-1] * 2 / FEWEST_FRAMES
    if near:
        chosen = _peaks(score, allowed & (np.abs(frequency * near - 1) < REACH), 1)
    else:
        # The trend's removal pushes the peak of two periods about, by less than half a cycle.
        allowed &= frequency * span > FEWEST_PERIODS - 0.5
        background = ndimage.median_filter(score, _PADDING * _BACKGROUND, mode="mirror")
        chosen = _peaks(score, allowed, _CANDIDATES)
        chosen += _peaks(score / background, allowed, _CANDIDATES)
    return [float(1 / frequency[n]) for n in sorted(set(chosen), key=lambda n: -score[n])]


def _weights(waves: Waves) -> Floats:
    """Return weights for the tiles that give one clear curve.

    A second row adds up to zero, and so cancels a drift that all tiles share.
    """
    live = np.isfinite(waves.variance)
    clear = waves.strength >= min(_CLEAR, waves.strength.max())
    # Trusting no tile more than the median keeps a lucky estimate of its noise from deciding.
    variance = np.maximum(waves.variance, np.median(waves.variance[clear]))
    amplitude = np.where(clear, waves.amplitude[0], 0)[live]
    turned = amplitude * np.exp(-0.5j * np.angle(np.sum(amplitude**2 / variance[live])))
    plain = turned.real / variance[live]
    weights = np.zeros((2, live.size))
    weights[:, live] = plain, plain - plain.mean()
    return np.asarray(weights / np.abs(plain).max())


def _refined(projection: Projection, period: float, window: Window) -> _Trial:
    """Change the period until the phase stands still."""
    for _ in range(_ROUNDS):
        fit = WaveFit(projection, period, window)
        waves = fit.waves()
        if not waves.strength.any():
            raise NoSignalError("the readings do not change")
        plain, balanced = _weights(waves)
        step, std = fit.stretch(plain)
        if (
            np.abs(balanced).max() > _UNEVEN
            and _GAIN * (other := fit.stretch(balanced))[1] ** 2 < std**2
        ):
            step, std = other
        largest = _LARGEST_TURN * period / (np.pi * np.ptp(fit.window))
        period *= 1 + np.clip(step, -largest, largest)
        if abs(step) <= _CONVERGED * std or waves.chance().min() > _WORTH_REFINING:
            break
    return _Trial(Rhythm(float(period), float(period * std), window), waves)


def _tried(projection: Projection, guess: float, whole: Window, settling: float | None) -> _Trial:
    """Refine a guess. Leave out ends that lie outside the heating, or early in the warm-up."""
    best = _refined(projection, guess, settled(whole, guess, settling))
    if settling is not None:
        return best
    tile = int(np.nan_to_num(np.abs(best.waves.amplitude[0])).argmax())

    def better(window: Window) -> _Trial:
        period = best.rhythm.period
        if (
            window != best.rhythm.window
            and window[1] - window[0] >= ALMOST * FEWEST_PERIODS * period
        ):
            with suppress(NoSignalError):
                trial = _refined(projection, period, window)
                if trial.waves.strength[tile] > _GAIN * best.waves.strength[tile]:
                    return trial
        return best

    best = better(heated(projection, best.rhythm.period, tile, best.rhythm.window))
    for late, early in ((1, 0), (0, 1)):
        (start, end), period = best.rhythm.window, best.rhythm.period
        if best.is_real() and end - start < _LONG * period:
            best = better((start + late * period, end - early * period))
    return best


def _fundamental(
    projection: Projection,
    found: Rhythm,
    whole: Window,
    settling: float | None,
    power: Callable[[float], float],
) -> Rhythm | None:
    """Return the wave of which one is only a harmonic; None if that has under two periods."""
    for period in (n * found.period for n in _MULTIPLES):
        if power(1 / period) <= power(1 / found.period):
            continue
        if whole[1] - whole[0] < ALMOST * FEWEST_PERIODS * period:
            return None
        with suppress(NoSignalError):
            if (trial := _tried(projection, period, whole, settling)).is_real():
                return trial.rhythm
    return found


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
    frequency, power = _spectrum(projection, whole)
    guesses = _candidates(frequency, power, span, stated)
    if expected:
        half = span * projection.length / 2 / projection.time.size
        guesses.insert(len(guesses) if expected > FEWEST_FRAMES * half else 0, expected)
    trials = 1 + 2 * REACH * span / stated if stated else len(projection.means)
    for guess in guesses:
        with suppress(NoSignalError):
            if not (trial := _tried(projection, guess, whole, settling)).is_real(trials):
                continue
            found = trial.rhythm
            if stated and abs(found.period / stated - 1) <= REACH / (1 - REACH):
                return found
            if not stated and span >= ALMOST * FEWEST_PERIODS * found.period:
                return _fundamental(
                    projection,
                    found,
                    whole,
                    settling,
                    lambda f: float(np.interp(f, frequency, power)),
                )
    return None
