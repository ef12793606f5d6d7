"""Flash recordings from finite volumes and series, which share no code with the estimators."""

import numpy as np

from photherm.analysis import Layer, Recording
from photherm.simulators.samples.solvers.column import Column

POLYCARBONATE = {"thickness": 1e-3, "conductivity": 0.2, "heat_capacity": 1.44e6}
ALUMINIUM = {"thickness": 5e-3, "conductivity": 200.0, "heat_capacity": 2.43e6}
SETUP = {
    "pixel_size": 3e-4,
    "kelvin_per_count": 0.01,
    "flash_time": 0.0,
    "flash_duration": 1e-3,
    "heat_loss": 10.0,
    "layers": [POLYCARBONATE, ALUMINIUM],
}
# Depth and resistance of the sound area, then of each pocket.
ZONES = [(1e-3, 1e-3), (8e-4, 0.008), (5e-4, 0.02), (2e-4, 0.032)]


def stripes(shape, count):
    """Label ``count`` pockets side by side, with sound pixels around each."""
    labels = np.zeros(shape, int)
    for n, columns in enumerate(np.array_split(np.arange(shape[1]), count), 1):
        labels[1:-1, columns[1:-1]] = n
    return labels


def pocket_movie(
    setup=SETUP, zones=ZONES, shape=(12, 30), rate=200, duration=20, fluence=2500, labels=None
):
    """Return times, frames in counts with 20 mK of noise, and each pixel's zone."""
    random = np.random.default_rng(7)
    time = (np.arange(round(duration * rate)) - 19.5) / rate
    top, *behind = setup["layers"]
    curves = [
        Column(
            [Layer(**{**top, "thickness": depth}), *(Layer(**layer) for layer in behind)],
            [resistance] + [0] * len(behind),
            setup["heat_loss"],
        ).pulse_response(time, setup["flash_duration"])
        for depth, resistance in zones
    ]
    labels = stripes(shape, len(zones) - 1) if labels is None else labels
    rise = np.array(curves).T[:, labels] * fluence * random.uniform(0.7, 1, labels.shape)
    kelvin = rise + random.normal(293, 0.2, labels.shape) + random.normal(0, 0.02, rise.shape)
    return time + setup["flash_time"], np.rint(100 * kelvin).astype(np.uint16), labels


def parker_curve(fourier, face):
    """The adiabatic slab after an instant pulse, rising to one."""
    n = np.arange(1, 400)[:, None]
    sign = (-1.0) ** n if face == "rear" else 1.0
    series = 1 + 2 * (sign * np.exp(-((n * np.pi) ** 2) * np.maximum(fourier, 1e-5))).sum(axis=0)
    return np.where(fourier > 1e-5, series, 0)


def recording(time, frames):
    return Recording.from_arrays(time, frames)
