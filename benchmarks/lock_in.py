"""The methods for periodic heating: their movies, and the speed of ``lock-in``."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import kv

from benchmarks import baselines, movies
from benchmarks.figures import Figure, expect, typical
from photherm.analysis import Recording, analyze

PERIOD, RATE = 0.4037, 100
_STATED_PERIOD = 0.4  # a little off, so that the time includes refining it


def _waving(frames: int, wave: NDArray[np.complex128], **setup: object) -> Recording:
    """Film complex amplitudes (y, x), over a warm-up of three times their size."""
    time = np.arange(frames) / RATE
    turn = 2 * np.pi * time / PERIOD
    curves = np.c_[np.sin(turn), np.cos(turn), -3 * np.expm1(-time / 10)].astype(np.float32)
    images = np.array([wave.real, wave.imag, np.abs(wave)], np.float32)
    return movies.filmed(
        time,
        (wave.shape[0], wave.shape[1]),
        lambda part: np.tensordot(curves[part], images, 1),
        period=_STATED_PERIOD,
        **setup,
    )


def spot(frames: int) -> Recording:
    """A spot on a thin sheet in 320 x 256 pixels, whose diffusion length is 20 of them."""
    y, x = np.indices((256, 320))
    return _waving(frames, kv(0, (1 + 1j) * np.hypot(x - 160.3, y - 127.6) / 20), pixel_size=1e-4)


def bar(frames: int) -> Recording:
    """A bar that fills 615 x 45 pixels, whose diffusion length is 100 of them."""
    wave = np.tile(2 * np.exp(-(1 + 1j) * (np.arange(615) + 0.5) / 100), (45, 1))
    return _waving(frames, wave, pixel_size=movies.BAR["length"] / 615, bar=movies.BAR)


def speed(_: Path) -> Iterator[Figure]:
    movie, frames = movies.in_memory(spot(4000))
    ours, one = typical(partial(analyze, "lock-in", movie), partial(baselines.one_pass, frames))
    expect("period", ours.answer.values["period"].value, PERIOD, 1e-4)
    true = abs(kv(0, (1 + 1j) * np.hypot(180 - 160.3, 128 - 127.6) / 20))
    expect("an amplitude", float(ours.answer.data["amplitude"][128, 180]), true, 0.01)
    yield Figure("lock-in, in passes", ours.wall / one.wall, f"{ours}; a pass {one}", 4)
