"""The fit of what all spots share: the lens's halo and the curvature of the counts.

Each spot's own eight numbers are eliminated from the normal equations, which leaves four unknowns.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.spots.fitting.fit import TrackFit, fit_track
from photherm.analysis.methods.spots.tracking.correction import Correction, Shared
from photherm.analysis.methods.spots.tracking.tracks import Track
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.spot import PIXEL_VARIANCE, SPOT_SIZE, profile

# Pixels. A narrower halo is part of the blur, and a wider one part of the background.
_WIDTHS = np.log([1.3, 2.2, 3.7, 6.5, 11.0])
_LOWEST = Shared(0.0, 0.0, 0.0, 0.0)
_HIGHEST = Shared(0.6, math.log(20), np.inf, 4.0)  # with more halo than core, the lens is unfocused
# Spreads of what the setup leaves open: any halo up to a third, of a width within a factor of e.
_HALO_SPREAD, _WIDTH_SPREAD = 0.3, 1.0
# The blur of a lens that suits its detector, in pixels.
_USUAL_BLUR, _USUAL_BLUR_STD = 0.5, 0.25
# Times the brightest count: an unknown curvature may be anything that leaves a usable picture.
_CURVATURE_SPREAD = 10.0
# A halo is taken as real at this many standard deviations, found by chance in one run of 200.
_SIGNIFICANT = 3.0
_USUAL_STEPS, _MOST_STEPS = 5, 15  # a smooth fit has settled by the first, a damped one by the last
_SETTLED = 0.7  # a step of less than this many deviations is not worth taking
_LARGEST_STEP = Shared(0.15, 0.25, np.inf, 0.25)  # beyond it the linearisation misleads
_SPOTS_FOR_SCATTER = 4  # fewer do not show how well they agree
_SHARED = len(Shared._fields)  # unknowns that the spots have in common
_ROWS = 1 + SPOT_SIZE + _SHARED  # of the normal equations: the residual, a spot's numbers and those
_OWN, _COMMON = slice(1, 1 + SPOT_SIZE), slice(1 + SPOT_SIZE, _ROWS)  # where the last two lie


def _normal(fitted: TrackFit, correction: Correction, log_widths: Floats) -> Floats:
    """Return (width, 13, 13): inner products of the residual, a spot's and the shared slopes."""
    assert fitted.fit
    normal = np.zeros((log_widths.size, _ROWS, _ROWS))
    for term in fitted.fit.terms:
        frame = term.bin
        rows, columns = frame.y.astype(int), frame.x.astype(int)
        box = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
        own = rows - box[0].start, columns - box[1].start
        y, x = np.mgrid[box].astype(float)
        heat = profile(fitted.fit.spot, *frame.nodes, x.ravel(), y.ravel(), term.narrow, False)
        heat = heat.reshape(x.shape)
        heat *= term.amplitude(heat[own])
        changes = correction.slopes(heat, box, frame.image.shape, log_widths)
        slopes = term.unexplained(-changes[:, *own], heat[own])
        for n, products in enumerate(normal):
            every = np.concatenate([term.rows, slopes[2 * n + 2 : 2 * n + 4], slopes[:2]])
            products += term.weight * every @ every.T
    return normal


def _own_shift(normal: Floats) -> Floats:
    """Return how a spot's eight numbers move with each of the shared ones."""
    return np.asarray(-np.linalg.solve(normal[..., _OWN, _OWN], normal[..., _OWN, _COMMON]))


def _evidence(fits: list[TrackFit], correction: Correction, log_widths: Floats) -> Floats:
    """Return (width, spot, 5, 4): each spot's pull on the shared numbers, then its information."""
    found = []
    for fitted in fits:
        if fitted.fit is None or not fitted.fit.converged:
            continue
        normal = _normal(fitted, correction, log_widths)
        others = np.r_[0, _COMMON]
        reduced = normal[:, others, _COMMON] + normal[:, others, _OWN] @ _own_shift(normal)
        # A spot on a gap or a scratch fits badly whatever the camera, and must not decide.
        reduced_chi_square = normal[0, 0, 0] / sum(
            term.degrees_of_freedom for term in fitted.fit.terms
        )
        found.append(reduced / max(1.0, reduced_chi_square))
    return np.reshape(found, (-1, log_widths.size, 1 + _SHARED, _SHARED)).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class _Prior:
    """What the setup says of the shared numbers. One without a spread is fixed."""

    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, response: CameraResponse, brightest: float) -> "_Prior":
        setup = response.setup
        halo = (0.0, _HALO_SPREAD) if setup.halo is None else (setup.halo, setup.halo_std)
        width = setup.halo_width
        log_width = (
            (math.log(width), setup.halo_width_std / width)
            if width
            else (np.median(_WIDTHS), _WIDTH_SPREAD)
        )
        unknown = _CURVATURE_SPREAD / brightest if response.needs_curvature else 0.0
        blur, blur_std = (
            (_USUAL_BLUR, _USUAL_BLUR_STD) if setup.blur is None else (setup.blur, setup.blur_std)
        )
        mixing = blur**2 + PIXEL_VARIANCE, 2 * blur * blur_std * response.curved
        curvature = response.curvature, unknown or response.curvature_std
        return cls(*np.array([halo, log_width, curvature, mixing], float).T)

    def step(self, evidence: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """Return the Gauss-Newton step from ``shared``, and a root of the covariance."""
        spread = self.spread
        pulls = evidence[:, 0] * spread
        information = evidence[:, 1:] * spread * spread[:, None]
        inverse = np.linalg.inv(information.sum(axis=0) + np.eye(_SHARED))
        away = np.divide(shared - self.mean, spread, out=np.zeros(_SHARED), where=spread > 0)
        step = inverse @ (pulls.sum(axis=0) - away)
        covariance = inverse
        if len(pulls) >= _SPOTS_FOR_SCATTER:
            # Spots that disagree by more than their noise widen the uncertainty.
            left = (pulls - information @ step) @ inverse
            widened = np.sqrt(np.maximum(np.square(left).sum(axis=0) / inverse.diagonal(), 1))
            covariance = inverse * widened * widened[:, None]
        return spread * step, spread[:, None] * np.linalg.cholesky(covariance)

    def information(self, evidence: Floats) -> Floats:
        """Return the inverse of the covariance that noise alone would leave."""
        own = np.divide(1, self.spread**2, out=np.zeros(_SHARED), where=self.spread > 0)
        return np.asarray(evidence[:, 1:].sum(axis=0) + np.diag(own))

    def without_halo(self) -> "_Prior":
        return replace(self, spread=self.spread * [0, 0, 1, 1])


@dataclass(frozen=True, eq=False)
class SharedFit:
    """The correction for every spot, with a root of the covariance of its `Shared` numbers."""

    correction: Correction
    root: Floats
    settled: bool = True

    def shifts(self, fitted: TrackFit) -> Floats:
        """Return (8, 4): how far a spot's numbers move with independent errors of the camera."""
        if not self.root.any():
            return np.zeros((SPOT_SIZE, _SHARED))
        width = np.array([self.correction.shared.log_width])
        return np.asarray(_own_shift(_normal(fitted, self.correction, width)[0]) @ self.root)

    @property
    def values(self) -> dict[str, Value]:
        """The halo, under the names by which a setup takes it.

        A fitted curvature is left out. It trades against the mixing, so that it corrects the spots
        well and yet may be far from the camera's own.
        """
        shared, std = self.correction.shared, Shared(*np.linalg.norm(self.root, axis=1).tolist())
        flag, values = "" if self.settled else Flag.MISFIT.words, {}
        if shared.halo:
            width = math.exp(shared.log_width)
            bound = Flag.AT_BOUND.words if std.halo and shared.halo >= _HIGHEST.halo else flag
            values["halo"] = Value(shared.halo, std.halo, "1", flag=bound)
            values["halo_width"] = Value(width, width * std.log_width, "pixel", flag=bound)
        return values


def _settle(
    tracks: list[Track], fits: list[TrackFit], start: Correction, prior: _Prior
) -> tuple[SharedFit, list[TrackFit]]:
    """Alternate between the shared numbers and the spots, from ``fits`` made at ``start``."""
    correction, root, pace, last = start, np.zeros((_SHARED, _SHARED)), 1.0, np.zeros(_SHARED)
    for count in range(_MOST_STEPS if prior.spread.any() else 0):
        shared = np.array(correction.shared)
        evidence = _evidence(fits, correction, shared[1:2])[0]
        step, root = prior.step(evidence, shared)
        # The others must not count on a move that a bound forbids.
        if (held := np.where(step < 0, shared <= _LOWEST, shared >= _HIGHEST)).any():
            step = replace(prior, spread=prior.spread * ~held).step(evidence, shared)[0]
        step /= max(1.0, np.abs(step / _LARGEST_STEP).max())
        # Steps are measured against the whole covariance, since the numbers are correlated.
        metric = prior.information(evidence)
        # Bins come and go as the fit changes, which can make it swing between two answers.
        pace /= 2 if count >= _USUAL_STEPS and step @ metric @ last < 0 else 1
        moved = np.where(prior.spread > 0, np.clip(shared + pace * step, _LOWEST, _HIGHEST), shared)
        last = moved - shared
        if last @ metric @ last < _SETTLED**2:
            break
        correction = replace(correction, shared=Shared(*moved.tolist()))
        fits = [fit_track(track, correction) for track in tracks]
    else:
        return SharedFit(correction, root, not prior.spread.any()), fits
    return SharedFit(correction, root), fits


def _clearest_halo(fits: list[TrackFit], correction: Correction, prior: _Prior) -> Shared | None:
    """Try halos of several widths on spots that were fitted without one."""
    log_widths = _WIDTHS if correction.response.setup.halo_width is None else prior.mean[1:2]
    at_width = replace(prior, spread=prior.spread * [1, 0, 1, 1])
    best, clearest = None, _SIGNIFICANT
    for log_width, evidence in zip(
        log_widths, _evidence(fits, correction, log_widths), strict=True
    ):
        shared = np.array(correction.shared._replace(log_width=log_width))
        step, root = at_width.step(evidence, shared)
        if (clarity := step[0] / np.linalg.norm(root[0])) > clearest:
            moved = np.clip(
                shared + np.clip(step, np.negative(_LARGEST_STEP), _LARGEST_STEP), _LOWEST, _HIGHEST
            )
            best, clearest = Shared(*np.where(prior.spread > 0, moved, shared).tolist()), clarity
    return best


def fit_shared(tracks: list[Track], response: CameraResponse) -> tuple[SharedFit, list[TrackFit]]:
    """Fit the camera to some tracks, and return it with their own fits.

    A halo that the setup does not state is used only if the spots show it clearly, so that a good
    lens pays nothing for it in uncertainty.
    """
    heights = [track.peak - np.nanmedian(track.baseline) for track in tracks if track.centre]
    prior = _Prior.of(response, max([*(h for h in heights if h > 0), np.finfo(float).eps]))
    start = Shared(*prior.mean.tolist())
    if response.setup.blur is None:
        # From above, the fit can stop where the two terms of the mixing partly cancel.
        start = start._replace(mixing=PIXEL_VARIANCE)
    correction = Correction(response, start)
    fits = [fit_track(track, correction) for track in tracks]
    if response.setup.halo is not None:
        return _settle(tracks, fits, correction, prior)
    if (shared := _clearest_halo(fits, correction, prior)) is None:
        found, fits = _settle(tracks, fits, correction, prior.without_halo())
        # A curvature that was unknown, or a blur that was wrong, may have hidden it.
        moved = found.correction is not correction
        if not moved or (shared := _clearest_halo(fits, found.correction, prior)) is None:
            return found, fits
    correction = Correction(response, shared)
    return _settle(tracks, [fit_track(track, correction) for track in tracks], correction, prior)
