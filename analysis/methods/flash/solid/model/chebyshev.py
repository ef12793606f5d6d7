"""The surface's cooling on a network of cells, exact in time.

If temperatures obey du/dt = -A u and no rate exceeds Λ, then with X = 1 - 2A/Λ and
cosh η = 1 + 2p/Λ, their Laplace transform is 2/(Λ sinh η) · Σ' 2 exp(-kη) T_k(X) u(0), where
T_k are Chebyshev's polynomials and the first term is halved (Tal-Ezer, SIAM J. Numer. Anal. 26,
1 (1989)). Each term costs one explicit step, and about 3√(Λt) of them serve all times up to t.
"""

import math

import numba
import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.solid.model.mesh import Singles
from photherm.analysis.methods.flash.solid.model.network import Network
from photherm.analysis.methods.flash.solid.model.plate import Complexes

# The terms fall as exp(-k²/Λt). The last is 2e-4 of the first, and a few more cover small Λt.
_TERMS_PER_ROOT, _SPARE_TERMS = 2.9, 6
_TYPES = "void(float32[:, ::1], float32[::1], int64, float32[:, ::1])"


def term_count(fastest: float, duration: float) -> int:
    """Return how many terms serve ``duration`` seconds, if no rate exceeds ``fastest``."""
    return math.ceil(_TERMS_PER_ROOT * math.sqrt(fastest * duration)) + _SPARE_TERMS


def transforms(p: Complexes, fastest: float, count: int) -> Complexes:
    """Return what each of ``count`` terms contributes to the Laplace transform: (term, p)."""
    eta = np.arccosh(1 + 2 * p / fastest)
    terms = np.empty((count, p.size), complex)
    terms[0], terms[1:] = 4 / (fastest * np.sinh(eta)), np.exp(-eta)
    np.cumprod(terms, axis=0, out=terms)
    terms[0] /= 2
    return terms


# With its types stated it is compiled as it is imported, and so never during a shot.
@numba.njit(_TYPES, cache=True, nogil=True, fastmath=True, error_model="numpy")
def _march(links: Singles, start: Singles, row: int, surface: Singles) -> None:
    """Run the recurrence on its differences, in which single precision is enough.

    The arrays are flat, with a plane of idle cells at each end. Unsigned indices let the loop
    be vectorised.
    """
    gain, along_x, along_y, down, loss = links[0], links[1], links[2], links[3], links[4]
    one, line, plane = np.uint64(1), np.uint64(row), np.uint64(surface.shape[1])
    now, then, change = start.copy(), np.zeros_like(start), np.zeros_like(start)
    for term in range(surface.shape[0]):
        share = np.float32(1.0 if term else 0.5)
        for n in range(plane):
            surface[term, n] = now[plane + n]
        for n in range(plane, np.uint64(start.size) - plane):
            here = now[n]
            inflow = (
                along_x[n] * (now[n + one] - here)
                + along_x[n - one] * (now[n - one] - here)
                + along_y[n] * (now[n + line] - here)
                + along_y[n - line] * (now[n - line] - here)
                + down[n] * (now[n + plane] - here)
                + down[n - plane] * (now[n - plane] - here)
                - loss[n] * here
            )
            step = change[n] + share * gain[n] * inflow
            change[n] = step
            then[n] = here + step
        now, then = then, now


def surface_terms(network: Network, jump: float | Floats, fastest: float, count: int) -> Singles:
    """Return T_k(X) u(0) in the top cells (term, cell), if those alone start ``jump`` warmer."""
    depth, height, width = network.capacity.shape
    links = np.zeros((5, depth + 2, height, width), np.float32)
    links[0, 1:-1] = 4 / fastest / network.capacity
    for padded, values in zip(links[1:], network[1:], strict=True):
        padded[1:-1] = values
    start = np.zeros(links.shape[1:], np.float32)
    start[1] = jump
    surface = np.empty((count, height * width), np.float32)
    _march(links.reshape(5, -1), start.ravel(), width, surface)
    return surface
