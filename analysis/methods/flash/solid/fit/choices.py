"""Choices that no slope can make: a defect's kind, the plate's edges, and what to doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.methods.flash.setup import DefectKind, StackSetup
from photherm.analysis.methods.flash.solid.fit.conditions import BROAD_SHARE, Unknown
from photherm.analysis.methods.flash.solid.fit.joint import Joint
from photherm.analysis.methods.flash.solid.fit.scene import (
    Placed,
    Scene,
    pixel_dot,
    systematic_energy,
)
from photherm.analysis.methods.flash.solid.fit.single import excess_in, roughly_fitted
from photherm.analysis.methods.flash.solid.fit.slopes import allowed, fit_window
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.parallel import each_of

CLEARLY_BETTER = 0.9  # of the misfit; a smaller gain may come from new meshes alone
DOUBT = 0.3  # a handbook's conductivity is seldom further off than this share
_LAMP_MOVE = 0.5  # the most that the lamp's share may change for the sake of an edge
_TOUCHED, _OUTLINE_PIXELS = 0.01, 3  # the cover of a pixel, and how far an outline's error shows
_CONTRADICTED = 4.0  # standard deviations
_HARMLESS = 0.02, 0.1  # through and along the plate: errors that move a depth by about 1 %
# Outlines that share this much of the smaller area, at depths within this factor, are one defect.
_SAME_AREA, _SAME_DEPTH = 0.5, 1.3


def possible_kinds(setup: StackSetup) -> tuple[DefectKind, ...]:
    """Return the kinds among which to choose. In one plate, air is as good as nothing."""
    if setup.defect_kind:
        return (setup.defect_kind,)
    if len(setup.layers) > 1:
        return "delamination", "pocket"
    return (
        ("delamination", "hole", "pocket") if setup.gap_conductivity else ("delamination", "hole")
    )


def best_kind(scene: Scene, counted: Placed | None, placed: Placed) -> Placed:
    """Return a defect, or the one of another kind that fits better than it."""
    plate, rivals = scene.conditions.plate, [placed]
    for kind in possible_kinds(scene.conditions.setup):
        if kind != placed.defect.kind:
            start = allowed(plate, replace(placed.defect, kind=kind))
            rivals.append(roughly_fitted(scene, counted, start))
    if len(rivals) == 1:
        return placed
    window = fit_window(plate, placed)
    old = excess_in(scene, counted, window)
    changes = [excess_in(scene, rival, window) - old for rival in rivals]
    return rivals[np.argmin([scene.compared(window, c, levelled=True).cost for c in changes])]


def _misfit_between_defects(scene: Scene, between: NDArray[np.bool_]) -> float:
    """Return the smooth misfit of some pixels, at the lamp's best share and with any drift."""
    now, shot = scene.comparison, scene.conditions.shot
    step = scene.conditions.unknowns[BROAD_SHARE].step
    change = scene.under(scene.conditions.moved({BROAD_SHARE: step})).model - scene.model
    masked = replace(now, amplitude=now.amplitude * between, is_levelled=True)
    residual, column = masked.projected(now.residual * between), masked.effect(change)
    overlap, size = (pixel_dot(column, other).sum(dtype=float) for other in (residual, column))
    move = np.clip(step * overlap / (size or 1), -_LAMP_MOVE, _LAMP_MOVE)
    return systematic_energy((residual - np.float32(move / step) * column) * shot.usable)


def other_edges(scene: Scene) -> Scene | None:
    """Let the plate end at the image's edge if it went on, or the reverse, if that fits better."""
    lamp, shape = scene.conditions.unknowns[BROAD_SHARE], scene.conditions.shot.shape
    values = {**scene.conditions.values, lamp.name: lamp.prior}
    conditions = replace(scene.conditions, values=values, bounded=not scene.conditions.bounded)
    placed = each_of(lambda defect: Placed.solved(conditions, defect), scene.defects)
    other = scene.under(conditions, mottle=0 * scene.mottle).with_defects(placed)
    # At the outlines, a new mesh would change the misfit more than the edges do.
    covered = sum((d.outline.on_pixels(shape) for d in scene.defects), np.zeros(shape))
    between = ~ndimage.binary_dilation(covered > _TOUCHED, iterations=_OUTLINE_PIXELS)
    now, then = each_of(lambda each: _misfit_between_defects(each, between), [scene, other])
    return other if then < CLEARLY_BETTER * now - np.sqrt(scene.sound.size) else None


def exact_conductivities(scene: Scene) -> list[str]:
    """Name those of the first layer that the setup gives without an uncertainty."""
    return [
        name
        for name, unknown in scene.conditions.unknowns.items()
        if name.startswith("layers.1.") and "conductivity" in name and not unknown.std
    ]


def matters(unknown: Unknown, move: float) -> bool:
    """Say whether an error in a conductivity's logarithm would spoil the results."""
    return abs(move) > _HARMLESS[unknown.is_sideways]


def contradicts(joint: Joint, names: Sequence[str]) -> bool:
    """Say whether the frames clearly ask for another value of any of some unknowns."""
    spreads = np.sqrt(joint.covariance.diagonal())
    return any(
        unknown.name in names and matters(unknown, move) and abs(move) > _CONTRADICTED * std
        for unknown, move, std in zip(joint.unknowns, joint.step(), spreads, strict=True)
    )


def are_one(first: Defect, second: Defect, shape: tuple[int, ...]) -> bool:
    """Say whether two fits have found the same defect."""
    ends = np.array([first.outline.bounds, second.outline.bounds])
    apart = (ends[..., 0].max(axis=0) > ends[..., 1].min(axis=0)).any()
    if apart or not 1 / _SAME_DEPTH < first.delay / second.delay < _SAME_DEPTH:
        return False
    a, b = first.outline.on_pixels(shape), second.outline.on_pixels(shape)
    return bool(np.minimum(a, b).sum() > _SAME_AREA * min(a.sum(), b.sum()))


def without_duplicates(placed: Sequence[Placed], shape: tuple[int, ...]) -> list[Placed]:
    """Keep the first of any fits that have found the same defect."""
    kept: list[Placed] = []
    for each in placed:
        if not any(are_one(each.defect, other.defect, shape) for other in kept):
            kept.append(each)
    return kept
