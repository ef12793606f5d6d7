"""How much warmer the surface is over defects than over a sound plate, after an even flash."""

from collections.abc import Sequence

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.solid.model.chebyshev import (
    surface_terms,
    term_count,
    transforms,
)
from photherm.analysis.methods.flash.solid.model.mesh import Mesh, Singles
from photherm.analysis.methods.flash.solid.model.network import Column, assemble
from photherm.analysis.methods.flash.solid.model.plate import Complexes, Defect, Plate
from photherm.analysis.models.laplace import Inversion

_FILTER_TERMS = 8  # about two for each decade between a cell's own time and the shot's length
_FILTER_RIDGE = 1e-3  # of the wide defect's excess: a smaller error is not worth a larger filter
# Cells: a grid lets too little heat around a sharp edge, as if the edge lay this much further
# out. The figure comes from halving the cells twice around weak and insulating delaminations.
_OVERREACH = 0.22
_SAFETY = 1.001  # keeps rounding from carrying a rate over the bound, where the series diverges


class ExcessSolver:
    """Solves for any outlines of some defects, whose kinds, depths and resistances are fixed.

    The cells' coarseness in depth would shift the excess in time. So it is passed through the
    gentle filter that makes it exact for an infinitely wide defect.

    Parameters
    ----------
    invert
        From the Laplace domain to the shot's bins.
    duration
        The age of the last frame, in seconds.
    """

    def __init__(
        self,
        plate: Plate,
        defects: Sequence[Defect],
        mesh: Mesh,
        invert: Inversion,
        duration: float,
    ) -> None:
        self._plate, self._mesh = plate, mesh
        faces = mesh.depths(plate, defects)
        self._widths = np.diff(mesh.x), np.diff(mesh.y)
        self._cell = np.array([widths.min() for widths in self._widths])
        self._column = Column.of(plate, faces, self._cell)
        self._fastest = _SAFETY * self._column.fastest
        self._count = term_count(self._fastest, duration)
        self._sound = self._wide([])
        terms = transforms(invert.p, self._fastest, self._count)
        if len(defects) == 1:
            wide = (self._wide(defects) - self._sound)[:, 0] @ terms
            exact = plate.wide_transfer(invert.p, defects[0]) - plate.sound_transfer(invert.p)
            times = np.geomspace(faces[1] ** 2 / 4, duration, _FILTER_TERMS)
            terms *= _filter(invert, wide, exact, times)
        self._to_bins = np.ascontiguousarray(invert(terms).T, np.float32)

    def _terms(
        self,
        widths: tuple[Floats, Floats],
        defects: Sequence[tuple[Defect, Floats]],
        heat: float | Floats = 1.0,
    ) -> Singles:
        network = assemble(self._plate, self._column, widths, self._cell, defects)
        return surface_terms(network, heat / self._column.capacity[0], self._fastest, self._count)

    def _wide(self, defects: Sequence[Defect]) -> Singles:
        return self._terms((np.ones(1), np.ones(1)), [(d, np.ones((1, 1))) for d in defects])

    def _cover(self, defect: Defect) -> Floats:
        outline = defect.outline
        if defect.kind == "delamination":
            outline = outline.moved(-_OVERREACH * np.hypot(*(outline.normals * self._mesh.cell).T))
        return outline.coverage(self._mesh.x, self._mesh.y)

    def __call__(self, defects: Sequence[Defect], heat: Floats | None = None) -> Singles:
        """Return the excess (bin, y, x) on the mesh, in kelvin, for 1 J/m² or a map of ``heat``."""
        covered = [(defect, self._cover(defect)) for defect in defects]
        terms = self._terms(self._widths, covered, 1.0 if heat is None else heat)
        terms -= self._sound if heat is None else self._terms(self._widths, [], heat)
        return (self._to_bins @ terms).reshape(-1, *(w.size for w in self._widths[::-1]))


def _filter(invert: Inversion, found: Complexes, exact: Complexes, times: Floats) -> Complexes:
    """Return 1 + Σ b pτ/(1 + pτ) over ``times``, fitted to turn one transform into the other."""
    terms = 1 - 1 / (1 + invert.p * times[:, None])
    effects, wanted = invert(terms * found), invert(exact - found)
    ridge = _FILTER_RIDGE**2 * (invert(found) ** 2).sum() + np.finfo(float).tiny
    amounts = np.linalg.solve(effects @ effects.T + ridge * np.eye(times.size), effects @ wanted)
    return np.asarray(1 + amounts @ terms)
