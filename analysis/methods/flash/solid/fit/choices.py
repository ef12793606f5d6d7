"""Choices that no slope can make: a defect's kind, the plate's edges, and what to doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from photherm.analysis.methods.flash.setup import DefectKind, StackSetup
from photherm.analysis.methods.flash.solid.fit.conditions import BROAD_SHARE, Unknown
from photherm.analysis.methods.flash.solid.fit.joint import Joint
from photherm.analysis.methods.flash.solid.fit.scene import Placed, Scene
from photherm.analysis.methods.flash.solid.fit.single import excess_in, roughly_fitted
from photherm.analysis.methods.flash.solid.fit.slopes import Slopes, allowed, fit_window
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.parallel import each_of

CLEARLY_BETTER = 0.9  # of the misfit; a smaller gain may come from new meshes alone
DOUBT = 0.3  # a handbook's conductivity is seldom further off than this share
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


def other_edges(scene: Scene, slopes: Sequence[Slopes]) -> Scene | None:
    """Let the plate end at the image's edge if it went on, or the reverse, if that fits better."""
    lamp = scene.conditions.unknowns[BROAD_SHARE]
    values = {**scene.conditions.values, lamp.name: lamp.prior}
    conditions = replace(scene.conditions, values=values, bounded=not scene.conditions.bounded)
    placed = each_of(lambda defect: Placed.solved(conditions, defect), scene.defects)
    other = replace(scene, mottle=0 * scene.mottle).under(conditions).with_defects(placed)
    now, then = (Joint(each, slopes, [lamp]).least_misfit() for each in (scene, other))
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


def without_twins(placed: Sequence[Placed], shape: tuple[int, ...]) -> list[Placed]:
    """Keep the first of any fits that have found the same defect."""
    kept: list[Placed] = []
    for each in placed:
        if not any(are_one(each.defect, other.defect, shape) for other in kept):
            kept.append(each)
    return kept
