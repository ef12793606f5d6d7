"""The order of work: from a shot to a fitted scene."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.progress import report_progress
from photherm.analysis.methods.flash.solid.fit import choices
from photherm.analysis.methods.flash.solid.fit.conditions import BROAD_SHARE, Conditions, Unknown
from photherm.analysis.methods.flash.solid.fit.corrections import (
    grid_correction,
    lamp_corrections,
    neighbours,
    pair_correction,
)
from photherm.analysis.methods.flash.solid.fit.joint import Joint
from photherm.analysis.methods.flash.solid.fit.mottle import with_mottle
from photherm.analysis.methods.flash.solid.fit.scene import Patch, Placed, Scene, systematic_energy
from photherm.analysis.methods.flash.solid.fit.search import candidates, is_real
from photherm.analysis.methods.flash.solid.fit.single import (
    NEAR,
    descend,
    distance,
    respaced,
    roughly_fitted,
    stepped,
)
from photherm.analysis.methods.flash.solid.fit.slopes import Slopes, fit_window
from photherm.analysis.methods.flash.solid.model.mesh import Mesh
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.parallel import each_of

MOST_DEFECTS = 100  # each takes a few seconds and 10 MB
_SEARCHES = 4  # each finds what the defects of the one before had hidden
_SOUND_ROUNDS, _JOINT_ROUNDS = 5, 8  # at most; two or three usually settle it
_ROUGHLY, _FINALLY = 0.15, 0.02  # of a stride: the last is 0.5 % in depth and 2 % in resistance
_CHOICES = 6  # of kinds, edges or splits in a search; each may undo the reason for an earlier one
_ROUNDS_BEFORE_CHOOSING = 3  # more would go to waste on a wrong choice
_PATIENCE = 2  # rounds without a better fit, after which a wrong model is only going in circles


class Survey:
    """Finds and fits the defects of a shot.

    Attributes
    ----------
    scene
        The best fit so far.
    settled
        Whether each defect had stopped moving when the fit ended.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.scene = Scene.sound_plate(conditions)
        self.settled: list[bool] = []
        self._doubted: list[str] = []
        self._slopes: list[Slopes | None] = []
        self._rejected: list[Defect] = []
        self._has_searched = self._is_final = False
        self._for_grid: dict[Mesh, Patch] = {}

    def run(self) -> Joint:
        """Do all the work, and return the linear problem around the final scene."""
        report_progress("Fitting the sound plate", 0.0)
        self._refine(_SOUND_ROUNDS, _ROUGHLY)
        self._choose_edges()
        for search in range(_SEARCHES):
            report_progress("Looking for defects", 0.7 - 0.6 / 3**search)
            if not self._add_defects() and search:
                break
            self._has_searched = True
            report_progress("Fitting the defects", 0.7 - 0.45 / 3**search)
            for _ in range(_CHOICES):
                is_settled = self._refine(_ROUNDS_BEFORE_CHOOSING, _ROUGHLY)
                if not (self._choose_kinds() or self._choose_edges() or self._split_necks()):
                    break
            if not is_settled:
                self._refine(_JOINT_ROUNDS, _ROUGHLY)
            if self._prune():
                self._refine(_ROUNDS_BEFORE_CHOOSING, _ROUGHLY)
        report_progress("Refining the grid", 0.7)
        self._is_final = True
        self._refine(_JOINT_ROUNDS, _FINALLY)
        if self._doubt_conductivities() | self._prune():
            self._refine(_JOINT_ROUNDS, _FINALLY)
        report_progress("Working out the uncertainties", 0.9)
        slopes = self._fresh_slopes()
        return Joint(self.scene, slopes, self._unknowns(refined_only=False), is_final=True)

    @property
    def contradicted(self) -> list[str]:
        """The inputs that the setup gave as exact, and the frames did not bear out."""
        conditions = self.scene.conditions
        doubted = (conditions.unknowns[name] for name in self._doubted)
        return [u.name for u in doubted if choices.matters(u, u.offset(conditions.values[u.name]))]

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
            for guess in candidates(scene, choices.possible_kinds(scene.conditions.setup)[0])
            if not any(choices.are_one(guess, other, shape) for other in self._rejected)
        )
        guesses = list(islice(fresh, MOST_DEFECTS - len(scene.placed)))

        def first_fit(guess: Defect) -> Placed | None:
            placed = choices.best_kind(scene, None, roughly_fitted(scene, None, guess))
            return placed if is_real(scene, None, placed) else None

        fits = each_of(first_fit, guesses)
        kept = choices.without_duplicates([*scene.placed, *filter(None, fits)], shape)
        if has_grown := len(kept) > len(scene.placed):
            self._keep(kept)
        else:  # otherwise they may do better once their new neighbours are in the model
            self._rejected += guesses
        return has_grown

    def _prune(self) -> bool:
        """Drop the defects that the full fit has not confirmed, and say if there were any."""
        scene = self.scene
        real = each_of(lambda placed: is_real(scene, placed, placed), scene.placed)
        kept = choices.without_duplicates(
            list(compress(scene.placed, real)), scene.conditions.shot.shape
        )
        if dropped := [placed.defect for placed in scene.placed if placed not in kept]:
            self._rejected += dropped
            self._keep(kept)
        return bool(dropped)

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

    def _correct(self) -> None:
        """Renew the corrections. That for the grid is costly, and lasts as long as its mesh."""
        conditions, placed = self.scene.conditions, self.scene.placed
        if self._is_final:
            known = self._for_grid
            grid = each_of(
                lambda p: known.get(p.patch.mesh) or grid_correction(conditions, p), placed
            )
            self._for_grid = {p.patch.mesh: g for p, g in zip(placed, grid, strict=True)}
        pairs = neighbours(conditions, self.scene.defects)
        mutual = each_of(lambda pair: pair_correction(conditions, pair), pairs)
        corrections = (*self._for_grid.values(), *lamp_corrections(self.scene), *mutual)
        self.scene = replace(self.scene, corrections=corrections)

    def _refine(self, rounds: int, tolerance: float) -> bool:
        """Fit everything together for some rounds at most, and say if it has stopped moving."""
        misfits = []
        for _ in range(rounds):
            slopes = self._fresh_slopes()
            self._correct()
            start, unread = self.scene.defects, self.scene
            if self._has_searched:
                self.scene = with_mottle(self.scene)
            has_changed = self.scene is not unread
            self._descend_each(slopes)
            shared = self._joint_step(slopes)
            moves = [distance(a, b) for a, b in zip(start, self.scene.defects, strict=True)]
            self.settled = [move < NEAR for move in moves]
            if max([shared, *moves]) < tolerance and not has_changed:
                return True
            misfits.append(systematic_energy(self.scene.comparison.residual))
            if min(misfits[-_PATIENCE:]) > min(misfits[:-_PATIENCE], default=np.inf):
                break
        return False

    def _split_necks(self) -> bool:
        """Try each outline that has a neck as two defects, and say if any is better so."""
        merged, slopes = self.scene, self._slopes
        halves = {p: pair for p in merged.placed if (pair := p.defect.outline.halves())}
        if not halves:
            return False

        def parts(chosen: Collection[Placed]) -> list[Placed]:
            defects = [replace(p.defect, outline=half) for p in chosen for half in halves[p]]
            whole = [p for p in merged.placed if p not in chosen]
            return whole + each_of(lambda defect: respaced(merged.conditions, defect), defects)

        self._keep(parts(halves))
        self.scene = replace(self.scene, whitening=merged.whitening)
        self._refine(_ROUNDS_BEFORE_CHOOSING, _ROUGHLY)

        def misfit(scene: Scene, placed: Placed) -> float:
            window = fit_window(merged.conditions.plate, placed)
            return systematic_energy(scene.comparison.residual[:, *window])

        # A neck that the frames do not ask for is not there.
        better = [
            p for p in halves if choices.CLEARLY_BETTER * misfit(self.scene, p) < misfit(merged, p)
        ]
        if len(better) < len(halves):
            self.scene, self._slopes = merged, slopes
            if better:
                self._keep(parts(better))
        return bool(better)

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
        self.scene = replace(
            scene, conditions=after, placed=tuple(placed), drift=drift
        ).with_new_lighting()
        # A move within what the data leave open of an unknown is no reason to go on.
        moved = np.abs(shared) > np.sqrt(joint.covariance.diagonal())
        return float(max((np.abs(shared) * moved / [u.stride for u in unknowns]), default=0.0))

    def _doubt_conductivities(self) -> bool:
        """Refine even the first layer's exact conductivities, if the frames contradict them."""
        if not (exact := choices.exact_conductivities(self.scene)):
            return False
        slopes, trusting = self._fresh_slopes(), self.scene
        self.scene = replace(
            trusting, conditions=trusting.conditions.with_uncertainty(exact, choices.DOUBT)
        )
        if choices.contradicts(Joint(self.scene, slopes, self._unknowns()), exact):
            self._doubted = exact
        else:
            self.scene = trusting
        return bool(self._doubted)

    def _choose_edges(self) -> bool:
        if other := choices.other_edges(self.scene):
            self.scene, self._slopes = other, [None] * len(other.placed)
        return bool(other)

    def _choose_kinds(self) -> bool:
        scene = self.scene
        placed = each_of(lambda each: choices.best_kind(scene, each, each), scene.placed)
        if has_changed := tuple(placed) != scene.placed:
            self._keep(placed)
        return has_changed
