"""Timing the start of heating on one curve: a jump, a rear face's rise, or a gradual one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import erfc

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.onset.cooling_start import cooling_start

_EARLY = 64  # frames
_NO_BASELINE = "no frames before the heating show where it starts"


@dataclass(frozen=True)
class Onset:
    """When heating began and its standard uncertainty, in seconds, and what showed it."""

    time: float
    std: float
    evidence: str
    is_jump: bool = False
    """Whether the frames show the flash itself, as those of a front face do."""


class _Fit(NamedTuple):
    start: float
    std: float
    scatter: float


def _fit(time: Floats, signal: Floats, shape: Callable[..., Any], guess: list[float]) -> _Fit:
    """Fit b + A·shape(age, ...), with ages in units of the window and ``guess[0]`` the start."""
    span, height = time[-1] - time[0], np.ptp(signal)
    x, y = (time - time[0]) / span, (signal - signal[0]) / height

    def residuals(p: Floats) -> Floats:
        design = np.c_[np.ones_like(x), shape(np.maximum(x - p[0], 1e-12), *np.abs(p[1:]))]
        design = np.nan_to_num(design, posinf=0)
        return np.asarray(design @ np.linalg.lstsq(design, y)[0] - y)

    with np.errstate(all="ignore"):
        best = least_squares(residuals, [(guess[0] - time[0]) / span, *guess[1:]], max_nfev=100)
    scatter = np.sqrt(2 * best.cost / max(x.size - len(guess) - 2, 1))
    std = scatter * np.sqrt(abs(np.linalg.pinv(best.jac.T @ best.jac)[0, 0]))
    return _Fit(float(time[0] + span * best.x[0]), float(span * std), float(height * scatter))


def jump(
    time: Floats, tiles: NDArray[Any], noise: float, pulse: float, clipped: NDArray[np.bool_]
) -> Onset | None:
    """Time a jump from a level baseline that is followed by a fall, if there is one."""
    signal = tiles.mean(axis=1, dtype=float)
    steps = np.diff(signal)
    for k in np.flatnonzero(steps > max(12 * noise, 0.01 * np.ptp(signal)))[:50] + 1:
        base = np.median(signal[max(0, k - 30) : k])
        rise, first = signal[k:] - base, steps[k - 1 : k + 1].max()
        peaks = np.maximum.accumulate(rise)
        fallen = np.flatnonzero(peaks - rise > np.maximum(6 * noise, 0.1 * peaks))
        if not fallen.size or signal[k - 1] - signal[:k].min() > 8 * noise + 0.5 * first:
            continue
        if first < 0.5 * steps[k - 1 : k + fallen[0]].max() or rise[:3].min() < 4 * noise:
            continue  # a smooth rise, or a glitch
        if k > 2 and signal[k - 2] - base > 5 * noise + 0.05 * first:
            continue
        early = int(k > 1 and signal[k - 1] - base > 6 * noise + 0.01 * first)
        before, after = float(time[k - 1 - early]), float(time[k - early])
        found = Onset(
            (before + after) / 2, (after - before) / 12**0.5, "a jump between two frames", True
        )
        hot = k - early
        cold = tiles[max(0, hot - 30) : max(1, hot - 1)].mean(axis=0, dtype=float)
        usable = hot + int(np.flatnonzero(clipped[hot:][:_EARLY]).max(initial=-1)) + 1
        cooling = time[usable:], tiles[usable:] - cold
        start, std = cooling_start(*cooling, noise, pulse, (before, after))
        if std < found.std:
            return Onset(start, std, "the jump and the cooling after it", True)
        return found
    return None


def _crossing(signal: Floats, share: float) -> int:
    """Return the last frame, before the maximum, that is below a share of the rise."""
    width = max(1, signal.size // 200)
    smooth = np.convolve(np.pad(signal, (width - 1, 0), "edge"), np.ones(width) / width, "valid")
    peak = int(smooth.argmax())
    if peak < 4:
        raise NoSignalError(_NO_BASELINE)
    low = min(np.median(smooth[: max(3, peak // 50)]), smooth[peak])
    return int(np.flatnonzero(smooth[:peak] <= low + share * (smooth[peak] - low))[-1])


def _rear(age: Floats, half_time: float, loss: float) -> Floats:
    """Parker's curve as a sum of images, damped by heat loss."""
    fourier = 0.1388 * age / half_time
    images = np.exp(-((np.arange(1, 16, 2)[:, None]) ** 2) / (4 * fourier)).sum(axis=0)
    return np.asarray(images / np.sqrt(fourier) * np.exp(-loss * age))


def rear_face(time: Floats, signal: Floats, noise: float, pulse: float) -> Onset:
    """Follow a plate's rear-face curve back to the flash, which it does not itself show."""
    low, half, high = (time[_crossing(signal, share)] for share in (0.1, 0.5, 0.8))
    half_time = (high - low) / 1.15
    window = (time > half - 4 * half_time) & (time < half + 2.5 * half_time)
    if np.count_nonzero(window & (time > low)) >= 8:
        span = np.ptp(time[window])
        guess = [half - half_time, half_time / span, 0.05]
        fit = _fit(time[window], signal[window], _rear, guess)
        std = float(np.hypot(fit.std, 0.005 * half_time))
        close = fit.scatter < 1.5 * noise + 0.003 * np.ptp(signal)
        if close and std < 0.1 * half_time and time[0] - 3 * std < fit.start < low:
            return Onset(fit.start - pulse / 2, std, "the shape of the rear face's rise")
    raise NoSignalError("the frames show neither a jump nor the rear-face curve of one plate")


def _conducted(age: Floats, distance: float) -> Floats:
    """The rise at some distance from a steady flux: √t · ierfc(c/√t)."""
    u = distance / np.sqrt(age)
    return np.asarray(np.sqrt(age) * (np.exp(-(u**2)) / np.sqrt(np.pi) - u * erfc(u)))


def gradual(time: Floats, signal: Floats, noise: float) -> Onset:
    """Follow the start of a lasting rise back by two laws; their discord is in the uncertainty."""
    share = float(np.clip(30 * noise / np.ptp(signal), 0.08, 0.7))
    foot = _crossing(signal, share / 6)
    end = min(max(_crossing(signal, share), foot + 8), time.size - 1)
    window = slice(max(0, foot - 3 * (end - foot)), end + 1)
    t, s, length = time[window], signal[window], time[end] - time[foot]
    fits = [
        min(
            (_fit(t, s, law, [time[foot] - lead * length, shape]) for lead in (-0.01, 0.1, 0.4)),
            key=lambda fit: fit.scatter,
        )
        for law, shape in ((_conducted, 0.1), (np.power, 1.0))
    ]
    best = min(fits, key=lambda fit: fit.scatter)
    interval = time[foot + 1] - time[foot]
    std = float(np.linalg.norm([best.std, fits[0].start - fits[1].start, interval / 12**0.5]))
    if np.count_nonzero(time < best.start) < 3:
        raise NoSignalError(_NO_BASELINE)
    if best.scatter > 3 * noise + 0.03 * np.ptp(s) or std > 0.05 * (time[-1] - best.start):
        raise NoSignalError("the rise starts too gently or too unevenly to be timed")
    return Onset(best.start, std, "the start of the rise")
