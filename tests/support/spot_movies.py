"""Laser spots on a half-space, solved in Fourier space. This shares no code with photherm."""

import numpy as np
from scipy import fft, special

FINE = 3


def tensor(along, across, angle):
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[c, -s], [s, c]])
    return turn @ np.diag([along, across]) @ turn.T


def movie(
    spots,
    diffusivity,
    *,
    shape=(40, 48),
    pixel=250e-6,
    rate=100,
    pulse=0.05,
    interval=0.3,
    after=0.5,
    peak=60.0,
    blur=0.45,
    wall=None,
    noise=0.025,
    seed=0,
    counts=None,
    lens=(),
):
    """Return times, frames in counts of 10 mK, and a setup, for ``spots`` (column, row).

    ``peak`` is the highest rise in kelvin. The sample ends at the column ``wall``, if given.
    ``counts`` turns kelvin into counts, on which a ``lens`` of (share, width in pixels) then acts.
    """
    a = (np.eye(2) * diffusivity if np.isscalar(diffusivity) else diffusivity) / pixel**2
    size = [FINE * fft.next_fast_len(n + 24) for n in shape]
    ky = 2 * np.pi * fft.fftfreq(size[0], 1 / FINE)[:, None]
    kx = 2 * np.pi * fft.rfftfreq(size[1], 1 / FINE)
    root = np.sqrt(a[0, 0] * kx**2 + a[1, 1] * ky**2 + 2 * a[0, 1] * kx * ky + 1e-12)
    cell = np.sinc(kx / (2 * np.pi * FINE)) * np.sinc(ky / (2 * np.pi * FINE))
    beam = np.exp(-(blur**2) * (kx**2 + ky**2) / 2) * cell / root
    shift = (FINE - 1) / (2 * FINE)
    sources = []
    for x, y in spots:
        columns = [x] if wall is None else [x, 2 * wall - x] * (x < wall)
        along = sum(np.exp(-1j * kx * (column + shift)) for column in columns)
        sources.append(beam * along * np.exp(-1j * ky * (y + shift)))
    starts = interval * np.arange(len(spots))
    time = (np.arange(-12, (starts[-1] + pulse + after) * rate) + 0.37) / rate
    inside = np.clip((np.inf if wall is None else wall + 0.5) * FINE - np.arange(size[1]), 0, 1)
    fine = np.zeros((time.size, FINE * shape[0], FINE * shape[1]))
    for n in np.flatnonzero(time > 0):
        spectrum = sum(
            source * (special.erf(root * age**0.5) - special.erf(root * max(age - pulse, 0) ** 0.5))
            for source, age in zip(sources, time[n] - starts, strict=True)
            if age > 0
        )
        fine[n] = (fft.irfft2(spectrum, size) * inside)[: FINE * shape[0], : FINE * shape[1]]
    cells = (time.size, shape[0], FINE, shape[1], FINE)
    fine *= peak / fine.reshape(cells).mean(axis=(2, 4)).max()
    if counts:
        fine = counts(293.15 + fine) / 100 - 293
    if lens:
        spread = sum(share * np.exp(-(width**2) * (kx**2 + ky**2) / 2) for share, width in lens)
        cold = fine[0, 0, 0]
        fine = fft.irfft2(fft.rfft2(fine - cold, size) * spread, size) + cold
        fine = fine[:, : FINE * shape[0], : FINE * shape[1]]
    rise = fine.reshape(cells).mean(axis=(2, 4))
    rng = np.random.default_rng(seed)
    kelvin = 293 + rise + rng.normal(0, 0.2, shape)
    frames = np.rint(100 * (kelvin + rng.normal(0, noise, rise.shape))).clip(0, 65535)
    setup = {"pixel_size": pixel} | ({} if counts else {"kelvin_per_count": 0.01})
    setup |= {"pulse_duration": pulse, "pulse_times": starts.tolist()}
    return time, frames.astype(np.uint16), setup
