"""How each wave on a plate's face decays after 1 J/m², in kelvin at each of `RATES`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Layer
from photherm.simulators.samples.modal.rates import RATES, interpolation, shares

# Cells thicken with depth, this many to an e-fold, which gives the face's rise to about 0.03 %.
_CELLS_PER_E_FOLD = 20
# Even a layer that heat crosses at once needs a few cells to carry a gradient.
_LEAST_CELLS = 3
# The first waves are each solved. Beyond them, every solved wave is this much shorter than the
# last, and those between are interpolated to about 0.05 %.
_EXACT_WAVES, _WAVE_RATIO = 6, 1.3
# A thick insulator has more cosines than this below the fastest rate; the rest settle at once.
_MOST_COSINES = 4000


def block_response(
    wave_rates: Floats, through: float, thickness: float, heat_capacity: float
) -> NDArray[np.float32]:
    """Return the response (rate, y wave, x wave) of an insulated, uniform block, by cosines.

    ``wave_rates`` (y wave, x wave) are the waves' rates of sideways decay, in 1/s, and ``through``
    is the diffusivity in depth.
    """
    first = through * (np.pi / thickness) ** 2
    count = min(int(np.sqrt(RATES[-1] / first)) + 1, _MOST_COSINES)
    weights = np.r_[1.0, np.full(count, 2.0)] / (heat_capacity * thickness)
    table = np.array([weights @ shares(r + first * np.arange(count + 1) ** 2) for r in RATES])
    # The remaining cosines sum to this steady rise, since the sum of 1/n² beyond N is 1/(N + ½).
    table[:, -1] += RATES[-1] * weights[-1] / (first * (count + 0.5))
    response = np.empty((RATES.size, *wave_rates.shape), np.float32)
    for row, rates in enumerate(wave_rates):
        response[:, row] = (shares(rates) @ table).T
    return response


def graded_faces(
    layers: Sequence[Layer], marks: Sequence[float], root_time: float, per_e_fold: float
) -> Floats:
    """Return depths that part cells, with one at each mark and between any two layers.

    Depth is reckoned as the root of the time that heat takes to reach it. Cells are even down to
    ``root_time``, in √s, and thicken in proportion beyond.
    """
    bounds = np.cumsum([0.0, *(layer.thickness for layer in layers)])
    reach = np.cumsum([root_time, *(a.thickness / np.sqrt(a.diffusivity) for a in layers)])
    # Depths that agree to a nanometre are the same.
    stops = np.interp(np.unique(np.r_[bounds, marks].round(9)), bounds, reach)
    parts = [
        np.geomspace(a, b, max(_LEAST_CELLS, round(per_e_fold * np.log(b / a))) + 1)[1:]
        for a, b in pairwise(stops)
    ]
    return np.asarray(np.interp(np.r_[root_time, np.concatenate(parts)], reach, bounds))


def layer_of(layers: Sequence[Layer], faces: Floats) -> NDArray[np.intp]:
    """Return the index of the layer in which each cell lies."""
    bottoms = np.cumsum([layer.thickness for layer in layers])
    return np.searchsorted(bottoms, (faces[1:] + faces[:-1]) / 2)


def _solved_waves(count: int) -> NDArray[np.intp]:
    steps = max(np.log(count / _EXACT_WAVES) / np.log(_WAVE_RATIO), 0)
    sparse = np.geomspace(_EXACT_WAVES, count, int(steps) + 2).round().astype(int)
    return np.unique(np.minimum(np.r_[:_EXACT_WAVES, sparse], count - 1))


def stack_response(
    layers: Sequence[Layer], resistances: Sequence[float], heat_loss: float, kx: Floats, ky: Floats
) -> NDArray[np.float32]:
    """Return the response (rate, y wave, x wave) of layers, by finite volumes in depth.

    ``resistances`` lie behind each layer, in m²K/W. Both faces lose ``heat_loss``, in W/m²/K.
    ``kx`` and ``ky`` are evenly spaced wavenumbers from zero, in 1/m.
    """
    faces = graded_faces(layers, [], RATES[-1] ** -0.5, _CELLS_PER_E_FOLD)
    index, width = layer_of(layers, faces), np.diff(faces)
    solids = np.array([(a.conductivity, a.heat_capacity, *a.in_plane) for a in layers])[index].T
    links, sheets = solids[0] / width, solids[1:] * width
    for last in np.flatnonzero(np.diff(index))[::-1]:
        if resistance := resistances[index[last]]:
            links = np.insert(links, last + 1, 1 / resistance)
            sheets = np.insert(sheets, last + 1, 0, axis=1)
    # Nodes lie on the cells' faces, and each has half of the cell on either side.
    mass, along_x, along_y = (np.convolve(sheet, [0.5, 0.5]) for sheet in sheets)
    diagonal = np.r_[links, heat_loss] + np.r_[heat_loss, links]
    coupling = -links / np.sqrt(mass[:-1] * mass[1:])

    def solve(x: float, y: float) -> Floats:
        own = (diagonal + x**2 * along_x + y**2 * along_y) / mass
        rates, modes = eigh_tridiagonal(own, coupling)
        return np.asarray(modes[0] ** 2 / mass[0] @ shares(rates))

    columns, rows = _solved_waves(kx.size), _solved_waves(ky.size)
    table = np.array([[solve(x, y) for x in kx[columns]] for y in ky[rows]], np.float32)
    across, down = (
        interpolation(np.log1p(solved), np.log1p(np.arange(k.size))).astype(np.float32)
        for solved, k in ((columns, kx), (rows, ky))
    )
    return np.asarray(down @ np.ascontiguousarray(table.transpose(2, 0, 1)) @ across.T)
