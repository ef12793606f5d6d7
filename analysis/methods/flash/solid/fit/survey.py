"""The order of work: from a shot to a fitted scene."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.setup import DefectKind, StackSetup
from photherm.analysis.methods.flash.solid.fit.conditions import BROAD_SHARE, Conditions, Unknown
from photherm.analysis.methods.flash.solid.fit.corrections import (
    grid_correction,
    neighbours,
    pair_correction,
)
from photherm.analysis.methods.flash.solid.fit.joint import Joint
from photherm.analysis.methods.flash.solid.fit.scene import Placed, Scene
from photherm.analysis.methods.flash.solid.fit.search import buried_evidence, candidates
from photherm.analysis.methods.flash.solid.fit.single import (
    NEAR,
    descend,
    distance,
    excess_in,
    fitted,
    respaced,
    stepped,
)
from photherm.analysis.methods.flash.solid.fit.slopes import Slopes, allowed, fit_window
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.parallel import each_of
from photherm.analysis.processing.progress import report_progress

MOST_DEFECTS = 100  # each takes a few seconds and 10 MB
_SEARCHES = 4  # each finds what the defects of the one before had hidden
_SOUND_ROUNDS, _ROUGH_ROUNDS, _JOINT_ROUNDS = 5, 5, 8  # at most; two or three usually settle it
_ROUGHLY, _FINALLY = 0.15, 0.02  # of a stride: the last is 0.5 % in depth and 2 % in resistance
_PLAUSIBLE, _CONFIRMED = 0.3, 0.6  # shares of `buried_evidence`, after a first and a full fit
_SIGNIFICANT = 7.0  # standard deviations; a search tries about a million places and sizes
_CLEARLY_BETTER = 0.9  # of the misfit; a smaller gain may come from the new meshes alone
_DOUBT = 0.3  # a handbook's conductivity is seldom further off than this share
_CONTRADICTED = 4.0  # standard deviations
_HARMLESS = 0.02, 0.1  # through and along the plate: errors that move a depth by about 1 %
_SAME_DEFECT = 0.5  # of the smaller one's area: outlines that share more describe one defect


def possible_kinds(setup: StackSetup) -> tuple[DefectKind, ...]:
    """Return the kinds among which to choose. In one plate, air is as good as nothing."""
    if setup.defect_kind:
        return (setup.defect_kind,)
    if len(setup.layers) > 1:
        return "delamination", "pocket"
    return (
        ("delamination", "hole", "pocket") if setup.gap_conductivity else ("delamination", "hole")
    )


class Survey:
    """Finds and fits the defects of a shot.

    Attributes
    ----------
    scene
        The best fit so far.
    settled
        Whether each defect had stopped moving when the fit ended.
    contradicted
        The inputs that the setup gave as exact, and the frames did not bear out.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.scene = Scene.sound_plate(conditions)
        self.settled: list[bool] = []
        self.contradicted: list[str] = []
        self._kinds = possible_kinds(conditions.setup)
        self._slopes: list[Slopes | None] = []
        self._rejected: list[Defect] = []
        self._has_searched = False

    def run(self) -> Joint:
        """Do all the work, and return the linear problem around the final scene."""
        report_progress("Fitting the sound plate", 0.0)
        self._refine(_SOUND_ROUNDS, _ROUGHLY)
        for search in range(_SEARCHES):
            report_progress("Looking for defects", 0.7 - 0.6 / 3**search)
            if not self._add_defects() and search:
                break
            self._has_searched = True
            report_progress("Fitting the defects", 0.7 - 0.45 / 3**search)
            self._choose_kinds()
            self._refine(_JOINT_ROUNDS, _ROUGHLY)
            if self._choose_edges() | self._choose_kinds() | self._prune():
                self._refine(_JOINT_ROUNDS, _ROUGHLY)
        report_progress("Refining the grid", 0.7)
        self._refine(_JOINT_ROUNDS, _FINALLY, corrected=True)
        if self._doubt_conductivities() | self._prune():
            self._refine(_JOINT_ROUNDS, _FINALLY, corrected=True)
        report_progress("Working out the uncertainties", 0.9)
        slopes = self._fresh_slopes()
        return Joint(self.scene, slopes, self._unknowns(refined_only=False))

    def _unknowns(self, *, refined_only: bool = True) -> list[Unknown]:
        return [
            unknown
            for unknown in self.scene.conditions.unknowns.values()
            if unknown.std
            and (unknown.refined or not refined_only)
            and (self.scene.placed or not unknown.is_sideways)
            # Until the defects are in the model, their warmth would pass for the lamp's.
            and (self._has_searched or unknown.name != BROAD_SHARE)
        ]

    def _keep(self, placed: Sequence[Placed]) -> None:
        """Replace the defects, keeping the slopes of those that stay as they are."""
        known = dict(zip(self.scene.placed, self._slopes, strict=True))
        self._slopes = [known.get(each) for each in placed]
        self.scene = replace(self.scene, placed=tuple(placed), corrections=()).reweighted()

    def _add_defects(self) -> bool:
        scene, shape = self.scene, self.scene.conditions.shot.shape
        fresh = (
            guess
            for guess in candidates(scene, self._kinds[0])
            if not any(_are_one(guess, other, shape) for other in self._rejected)
        )
        guesses = list(islice(fresh, MOST_DEFECTS - len(scene.placed)))
        starts = each_of(lambda guess: respaced(scene.conditions, guess), guesses)

        def first_fit(start: Placed) -> Placed | None:
            placed = fitted(scene, None, start.defect, _ROUGH_ROUNDS, rough=True)
            share, significance = buried_evidence(scene, None, placed)
            return placed if share > _PLAUSIBLE and significance > _SIGNIFICANT else None

        kept = list(scene.placed)
        for guess, placed in zip(guesses, each_of(first_fit, starts), strict=True):
            if placed and not any(_are_one(placed.defect, p.defect, shape) for p in kept):
                kept.append(placed)
            else:
                self._rejected.append(guess)
        if len(kept) > len(scene.placed):
            self._keep(kept)
        return len(kept) > len(scene.placed)

    def _prune(self) -> bool:
        """Drop the defects that the full fit has not confirmed, and say if there were any."""
        scene, kept = self.scene, list[Placed]()
        evidence = each_of(lambda placed: buried_evidence(scene, placed, placed), scene.placed)
        for placed, (share, significance) in zip(scene.placed, evidence, strict=True):
            twin = any(_are_one(placed.defect, p.defect, scene.conditions.shot.shape) for p in kept)
            if share > _CONFIRMED and significance > _SIGNIFICANT and not twin:
                kept.append(placed)
            else:
                self._rejected.append(placed.defect)
        if len(kept) < len(scene.placed):
            self._keep(kept)
        return len(kept) < len(scene.placed)

    def _fresh_slopes(self) -> list[Slopes]:
        """Give a new mesh and new slopes to each defect that has moved too far for its own."""
        scene = self.scene

        def renewed(pair: tuple[Placed, Slopes | None]) -> tuple[Placed, Slopes]:
            placed, slopes = pair
            if slopes and distance(slopes.placed.defect, placed.defect) < NEAR:
                return placed, slopes
            placed = respaced(scene.conditions, placed.defect)
            return placed, Slopes.of(scene.conditions, placed)

        pairs = each_of(renewed, list(zip(scene.placed, self._slopes, strict=True)))
        self.scene = scene.with_defects([placed for placed, _ in pairs])
        self._slopes = [slopes for _, slopes in pairs]
        return [slopes for _, slopes in pairs]

    def _correct(self, placed_before: Sequence[Placed]) -> None:
        """Renew the corrections, unless they were made on the present meshes."""
        conditions, placed = self.scene.conditions, self.scene.placed
        kept = dict(
            zip((p.patch.mesh for p in placed_before), self.scene.corrections, strict=False)
        )
        grid = each_of(lambda p: kept.get(p.patch.mesh) or grid_correction(conditions, p), placed)
        pairs = neighbours(conditions, self.scene.defects)
        mutual = each_of(lambda pair: pair_correction(conditions, pair), pairs)
        self.scene = replace(self.scene, corrections=(*grid, *mutual))

    def _refine(self, rounds: int, tolerance: float, *, corrected: bool = False) -> None:
        for _ in range(rounds):
            before = self.scene.placed
            slopes = self._fresh_slopes()
            if corrected:
                self._correct(before)
            start = self.scene.defects
            self._descend_each(slopes)
            shared = self._joint_step(slopes)
            moves = [distance(a, b) for a, b in zip(start, self.scene.defects, strict=True)]
            self.settled = [move < NEAR for move in moves]
            if max([shared, *moves]) < tolerance:
                break

    def _descend_each(self, slopes: Sequence[Slopes]) -> None:
        scene, pairs = self.scene, list(zip(self.scene.placed, slopes, strict=True))
        self.scene = scene.with_defects(each_of(lambda pair: descend(scene, pair[0], *pair), pairs))

    def _joint_step(self, slopes: Sequence[Slopes]) -> float:
        """Move the shared unknowns and the defects together; return the former's longest move."""
        scene, unknowns = self.scene, self._unknowns()
        joint = Joint(scene, slopes, unknowns)
        shared = joint.step()
        before = scene.conditions
        after = before.moved({u.name: move for u, move in zip(unknowns, shared, strict=True)})

        def follow(pair: tuple[Placed, Floats]) -> Placed:
            defect = after.plate.carried(pair[0].defect, before.plate)
            return Placed.solved(after, stepped(after, defect, pair[1]), pair[0].patch.mesh)

        moves = joint.defect_moves(joint.residual, shared)
        placed = each_of(follow, list(zip(scene.placed, moves, strict=True)))
        drift = joint.drift_after(shared)
        self.scene = replace(scene, conditions=after, placed=tuple(placed), drift=drift).relit()
        # A move within what the data leave open of an unknown is no reason to go on.
        moved = np.abs(shared) > np.sqrt(joint.covariance.diagonal())
        return float(max((np.abs(shared) * moved / [u.stride for u in unknowns]), default=0.0))

    def _doubt_conductivities(self) -> bool:
        """Refine even the first layer's exact conductivities, if the frames contradict them."""
        scene = self.scene
        exact = [
            name
            for name, unknown in scene.conditions.unknowns.items()
            if name.startswith("layers.1.") and "conductivity" in name and not unknown.std
        ]
        if not exact:
            return False
        self.scene = replace(scene, conditions=scene.conditions.doubting(exact, _DOUBT))
        slopes = self._fresh_slopes()
        joint = Joint(self.scene, slopes, self._unknowns())
        spreads = np.sqrt(joint.covariance.diagonal())
        self.contradicted = [
            unknown.name
            for unknown, move, std in zip(joint.unknowns, joint.step(), spreads, strict=True)
            if unknown.name in exact
            and abs(move) > max(_CONTRADICTED * std, _HARMLESS[unknown.is_sideways])
        ]
        doubted = exact if self.contradicted else []
        self.scene = replace(self.scene, conditions=scene.conditions.doubting(doubted, _DOUBT))
        return bool(doubted)

    def _choose_edges(self) -> bool:
        """Let the plate end at the image's edge or go on beyond it; say if that has changed."""
        slopes, scene = self._fresh_slopes(), self.scene
        conditions = replace(scene.conditions, bounded=not scene.conditions.bounded)
        placed = each_of(lambda defect: Placed.solved(conditions, defect), scene.defects)
        other = scene.under(conditions).with_defects(placed)
        lamp = [conditions.unknowns[BROAD_SHARE]]
        now, then = (Joint(each, slopes, lamp).least_misfit() for each in (scene, other))
        if better := then < _CLEARLY_BETTER * now - np.sqrt(scene.sound.size):
            self.scene, self._slopes = other, [None] * len(placed)
        return bool(better)

    def _choose_kinds(self) -> bool:
        """Give each defect the kind that fits it best, and say if any has changed."""
        scene = self.scene

        def best_kind(placed: Placed) -> Placed:
            window = fit_window(scene.conditions.plate, placed)
            own, rivals = excess_in(scene, placed, window), [placed]
            for kind in self._kinds:
                if kind != placed.defect.kind:
                    start = allowed(scene.conditions.plate, replace(placed.defect, kind=kind))
                    rivals.append(fitted(scene, placed, start, _ROUGH_ROUNDS, rough=True))
            return min(
                rivals, key=lambda p: scene.compared(window, excess_in(scene, p, window) - own).cost
            )

        if len(self._kinds) > 1:
            self._keep(each_of(best_kind, scene.placed))
        return self.scene.placed != scene.placed


def _are_one(first: Defect, second: Defect, shape: tuple[int, ...]) -> bool:
    a, b = first.outline.on_pixels(shape), second.outline.on_pixels(shape)
    return bool(np.minimum(a, b).sum() > _SAME_DEFECT * min(a.sum(), b.sum()))
