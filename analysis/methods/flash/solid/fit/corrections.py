"""What solving each defect alone, on a coarse grid and under an even lamp, leaves out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from photherm.analysis.methods.flash.solid.fit.conditions import Conditions
from photherm.analysis.methods.flash.solid.fit.scene import (
    Patch,
    Placed,
    Scene,
    mesh_for,
    solver_for,
)
from photherm.analysis.methods.flash.solid.model.optics import from_pixels, onto_cells
from photherm.analysis.methods.flash.solid.model.plate import Defect
from photherm.analysis.processing.parallel import each_of

# The error that is left on the halved grid, as a share of the change that halving made. It would
# be a third if errors fell as the square of the cell, and one if in proportion; edges lie between.
LEFT_ON_FINE_GRID = 0.5
_NEIGHBOUR_DEPTHS = 4.0  # further apart, one defect sends the other little but evenly spread heat


def grid_correction(conditions: Conditions, placed: Placed) -> Patch:
    """Return what to add to a defect's excess to make it that of an infinitely fine grid."""
    mesh, coarse = placed.patch.mesh, placed.patch.cells
    fine = Placed.solved(conditions, placed.defect, mesh.halved()).patch
    change = fine.cells - onto_cells(mesh, fine.mesh)(coarse)
    return Patch(fine.mesh, np.float32(1 + LEFT_ON_FINE_GRID) * change)


def lamp_corrections(scene: Scene) -> list[Patch]:
    """Return what each defect does to the heat that an uneven lamp drives sideways."""
    heat = np.exp(scene.heat(scene.conditions)).astype(np.float32)
    spread = scene.cover * heat

    def correction(placed: Placed) -> Patch:
        mesh, to_cells = placed.patch.mesh, from_pixels(placed.patch.mesh)
        solve = solver_for(scene.conditions, mesh, placed.defect)
        excess = solve([placed.defect], to_cells(heat).astype(float))
        return Patch(mesh, excess / to_cells(spread) - placed.patch.cells)

    return each_of(correction, scene.placed)


def neighbours(conditions: Conditions, defects: Sequence[Defect]) -> list[tuple[Defect, Defect]]:
    """Return the pairs of defects that are in the way of each other's heat."""
    speed = np.sqrt(conditions.plate.diffusivities).max()
    return [
        (a, b)
        for a, b in combinations(defects, 2)
        if a.outline.gap_to(b.outline) < _NEIGHBOUR_DEPTHS * speed * max(a.delay, b.delay)
    ]


def pair_correction(conditions: Conditions, pair: tuple[Defect, Defect]) -> Patch:
    """Return the excess of two defects together, less that of each alone."""
    mesh = mesh_for(conditions, *pair)
    solve = solver_for(conditions, mesh, *pair)
    return Patch(mesh, solve(pair) - solve(pair[:1]) - solve(pair[1:]))
