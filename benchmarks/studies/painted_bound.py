"""The Cramér-Rao bound on the depths of a painted shot, with the setup's guesses as priors.

It is the inverse of the Fisher information of all pixels and frames plus that of the guesses, at
the true values. It has a model of its own, and uses nothing of the estimators.
It is given what they have to find out: each pixel's zone, the kind of each defect, and
the size and spectrum of the noise and the drift. Each pixel's light and offset are unknown.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from benchmarks.studies.painted_movies import (
    AMBIENT,
    COUNTS_PER_KELVIN,
    HEAT_LOSS,
    NOISE,
    Sample,
    Table,
    counts_of,
    flicker_spectrum,
    frame_times,
    labels_of,
    lamp,
    zones,
)
from benchmarks.studies.painted_shots import Shot
from photherm.analysis.core.arrays import Floats

_STEP = 1e-3  # in a logarithm, to either side, for derivatives
_NODES = 20  # on the contour, which give ten digits
_BIN = 0.03  # frames within this share of their age are averaged, which loses nothing
_PARTS = 3  # of each zone, by the light that they get, since that tells of the counts' curvature
_READING = NOISE**2 + 1 / 12  # the variance of one reading, with its rounding


def _log_spread(relative_std: float) -> float:
    return float(np.sqrt(np.log1p(relative_std**2)))


def _priors(shot: Shot) -> dict[str, float]:
    """Return the deviation of the logarithm of each unknown that shapes the curves."""
    setup, sample = shot.setup, shot.sample
    priors = {f"depth {n}": np.inf for n in range(len(sample.defects))}
    priors |= {f"resistance {n}": np.inf for n, (_, r) in enumerate(sample.defects) if r < np.inf}
    if sample.contact:
        priors["contact"] = np.inf
    if shot.band and "blackbody" not in setup:
        priors["gain"] = np.inf
    for prefix, table in ("", setup), ("paint ", setup["coating"]), ("", setup["layers"][0]):
        stated = [key for key in table if f"{key}_std" in table]
        priors |= {prefix + key: _log_spread(table[f"{key}_std"] / table[key]) for key in stated}
    return priors


def _impedance(p: Any, layer: Table, admittance: Any) -> Any:
    """Return temperature over flux at the front of a layer, given their inverse ratio behind it."""
    own = np.sqrt(p * layer["conductivity"] * layer["heat_capacity"])
    tanh = np.tanh(own * layer["thickness"] / layer["conductivity"])
    return (1 + admittance / own * tanh) / (admittance + own * tanh)


def _cooling(sample: Sample, paint: Table, age: Floats, lag: float) -> Floats:
    """Return the rises (zone, age) in kelvin, by the fixed Talbot contour of Abate and Valkó."""
    angle = np.arange(1, _NODES) * np.pi / _NODES
    cotangent, radius = 1 / np.tan(angle), 2 * _NODES / (5 * np.abs(age))
    p = np.outer(radius, np.r_[1, angle * (cotangent + 1j)])
    weights = np.r_[0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent)]
    kernel = weights * np.exp(p * np.abs(age)[:, None]) * radius[:, None] / _NODES / (1 + p * lag)
    rises = []
    for (cover, *behind), resistance in zones(sample):
        back = _impedance(p, behind[0], HEAT_LOSS) if behind else 1 / HEAT_LOSS
        front = _impedance(p, paint, 1 / _impedance(p, cover, 1 / (back + resistance)))
        rises.append((kernel / (1 / front + HEAT_LOSS)).real.sum(axis=1))
    return np.where(age > 0, sample.fluence * np.array(rises), 0)


def _kelvin(shot: Shot, age: Floats, name: str = "", factor: float = 1.0) -> Floats:
    """Return the zones' rises with one unknown multiplied by a factor."""

    def moved(key: str, value: float) -> float:
        return value * factor if key == name else value

    top, *behind = shot.sample.layers
    sample = replace(
        shot.sample,
        layers=[{key: moved(key, value) for key, value in top.items()}, *behind],
        defects=[
            (moved(f"depth {n}", depth), moved(f"resistance {n}", resistance))
            for n, (depth, resistance) in enumerate(shot.sample.defects)
        ],
        contact=moved("contact", shot.sample.contact),
    )
    paint = {key: moved(f"paint {key}", value) for key, value in (shot.paint or {}).items()}
    return _cooling(sample, paint, age, moved("detector_lag", shot.lag))


def _bins(time: Floats) -> Floats:
    """Return the weights (bin, frame) that average frames of nearly the same age."""
    keys = np.where(time > 0, np.floor(np.log(np.abs(time)) / _BIN), np.arange(time.size) + 0.5)
    members = np.unique(keys)[:, None] == keys
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def _drift_covariance(shot: Shot, bins: Floats) -> Floats:
    """Return the drift's covariance between bins, in counts squared."""
    frames = bins.shape[1]
    spectrum = flicker_spectrum(frames)
    waves = np.fft.rfft(np.vstack([bins, np.full(frames, 1 / frames)]), 4 * frames) * spectrum
    covariance = (waves @ waves.conj().T).real
    about_its_mean = spectrum @ spectrum - covariance[-1, -1]
    return np.asarray(covariance[:-1, :-1] * (COUNTS_PER_KELVIN * shot.drift) ** 2 / about_its_mean)


def _slopes(shot: Shot, age: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """Return the counts' change (part, bin, unknown), and the pixels in each part of a zone.

    After the unknowns that are named come each part's light and its offset.
    """
    labels = labels_of(shot.sample)
    light = np.broadcast_to(lamp(labels), labels.shape)
    parts = [
        (zone, part.mean(), part.size)
        for zone in np.unique(labels)
        for part in np.array_split(np.sort(light[labels == zone]), _PARTS)
    ]
    members, lights, sizes = (np.array(column) for column in zip(*parts, strict=True))
    rise = _kelvin(shot, age)[members] * lights[:, None]
    gain = np.full(rise.shape, COUNTS_PER_KELVIN)
    if shot.band:
        gain = counts_of(shot.band)(AMBIENT + rise, 1)
    shared = []
    for name in names:
        if name == "gain" and shot.band:
            shared.append(counts_of(shot.band)(AMBIENT + rise) - counts_of(shot.band)(AMBIENT))
        else:
            higher, lower = (_kelvin(shot, age, name, np.exp(side * _STEP)) for side in (1, -1))
            shared.append(gain * lights[:, None] * (higher - lower)[members] / (2 * _STEP))
    own = block_diag(*np.stack([gain * rise, np.ones(rise.shape)], axis=-1))
    return np.concatenate([np.stack(shared, axis=-1), own.reshape(*rise.shape, -1)], axis=-1), sizes


def depth_bounds(shot: Shot) -> Floats:
    """Return the least standard deviation of each defect's depth, as a share of that depth."""
    time, priors = frame_times(shot.sample, shot.rate), _priors(shot)
    bins = _bins(time)
    slopes, sizes = _slopes(shot, bins @ time, list(priors))
    variance = _READING * (bins**2).sum(axis=1)
    # The drift is in the image's mean, and the parts' departures from that mean are free of it.
    mean = np.tensordot(sizes / sizes.sum(), slopes, 1)
    apart = (slopes - mean) * np.sqrt(sizes[:, None] / variance)[..., None]
    covariance = np.diag(variance / sizes.sum()) + _drift_covariance(shot, bins)
    design = np.vstack(
        [
            apart.reshape(-1, mean.shape[1]),
            np.linalg.solve(np.linalg.cholesky(covariance), mean),
            np.eye(len(priors), mean.shape[1]) / np.array([*priors.values()])[:, None],
        ]
    )
    spread = np.linalg.inv(np.linalg.qr(design, "r"))
    return np.asarray(np.linalg.norm(spread[: len(shot.sample.defects)], axis=1))
