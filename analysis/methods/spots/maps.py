"""Maps from values at scattered spots."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from photherm.analysis.core.arrays import Floats

_SLIVER = 0.15  # a triangle's height over its longest side
_LEAST_REACH = 4  # pixels, so that even a lone spot shows in the map
_REACH = 0.8  # of the spacing: just over the way to the middle of a square of spots


def _thin_triangles(mesh: Delaunay) -> NDArray[np.bool_]:
    """Mark the thin triangles that join distant spots along a rim that is nearly straight."""
    corners = (mesh.points @ [1, 1j])[mesh.simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    twice_the_area = np.abs((sides[:, 0] * sides[:, 1].conj()).imag)
    return np.asarray(twice_the_area < _SLIVER * np.abs(sides).max(axis=1) ** 2)


def spot_maps(
    places: Floats, trusted: NDArray[np.bool_], values: Floats, x: Floats, y: Floats
) -> Floats:
    """Interpolate ``values`` (spot, quantity) linearly into maps (quantity, y, x).

    A pixel is NaN if its nearest spot is not trusted, or is farther than spots are apart. Gaps and
    what has not been measured yet thus stay open. At the rim, the nearest value is used.
    """
    maps = np.full((y.size * x.size, values.shape[1]), np.nan)
    placed = np.isfinite(places).all(axis=1)
    places, trusted, values = places[placed], trusted[placed], values[placed]
    if trusted.any():
        tree, pixels = KDTree(places), np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        least = _LEAST_REACH * max(np.ptp(x) / x.size, np.ptp(y) / y.size)
        apart = np.median(tree.query(places, 2)[0][:, 1]) if len(places) > 1 else 0
        distance, nearest = tree.query(pixels, distance_upper_bound=max(_REACH * apart, least))
        shown = np.flatnonzero(np.isfinite(distance))
        shown = shown[trusted[nearest[shown]]]
        maps[shown] = values[nearest[shown]]
        try:
            mesh = Delaunay(places)
        except (QhullError, ValueError):  # fewer than three spots, or all in a line
            pass
        else:
            shown = shown[~_thin_triangles(mesh)[mesh.find_simplex(pixels[shown])]]
            # A spot that is not trusted spoils its triangles, so that none bridges a gap.
            linear = LinearNDInterpolator(mesh, np.where(trusted[:, None], values, np.nan))
            between = linear(pixels[shown])
            maps[shown] = np.where(np.isfinite(between), between, maps[shown])
    return maps.T.reshape(-1, y.size, x.size)
