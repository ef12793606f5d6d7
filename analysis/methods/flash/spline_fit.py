"""Compiled kernels that fit each pixel on a bicubic table of model curves."""

import numba
import numpy as np

from photherm.analysis.core.arrays import Floats

_Four = tuple[float, float, float, float]
# The start is within a cell or two of the answer, so the first step is nearly Gauss-Newton's.
_FIRST_DAMPING, _LEAST_RAISED_DAMPING = 1e-5, 1e-4
# Factors on the damping after a good and a bad step; unequal, so that it cannot cycle.
_EASED, _RAISED = 4, 8
# Of the variance: a prior of a thousand cells, which only keeps the equations solvable.
_RIDGE = 1e-6
_SETTLED = 1e-3  # in χ², which is within 0.03 deviations of the minimum
_LONGEST_STEP = 6.0  # cells, since the slopes at one place say little of the table further away


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _basis(position: float, nodes: int) -> tuple[int, _Four, _Four]:
    """Return the first of the four coefficients that count, their weights, and those' slopes."""
    cell = min(max(int(position), 0), nodes - 2)
    t = position - cell
    s = 1 - t
    weights = s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6
    return cell, weights, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _mix(weights: _Four, a: float, b: float, c: float, d: float) -> float:
    return weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def interpolate(table: Floats, points: Floats) -> Floats:
    """Return the table's values at ``points`` (point, 2), in node units."""
    values = np.empty((len(points), table.shape[2]))
    for n in range(len(points)):
        i, across, _ = _basis(points[n, 0], table.shape[0] - 2)
        j, along, _ = _basis(points[n, 1], table.shape[1] - 2)
        for k in range(table.shape[2]):
            value = 0.0
            for a in range(4):
                for b in range(4):
                    value += across[a] * along[b] * table[i + a, j + b, k]
            values[n, k] = value
    return values


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _normal_equations(
    table: Floats, u: float, v: float, data: Floats, guess: float
) -> tuple[float, float, float, float, float, float, float]:
    """Return the misfit, amplitude, gradient and Hessian with the amplitude projected out.

    Taking off a ``guess`` of the amplitude first spares the sums from cancellation.
    """
    i, across, across_slopes = _basis(u, table.shape[0] - 2)
    j, along, along_slopes = _basis(v, table.shape[1] - 2)
    a, b = table[i, j : j + 4], table[i + 1, j : j + 4]
    c, d = table[i + 2, j : j + 4], table[i + 3, j : j + 4]
    mm = mu = mv = uu = uv = vv = rr = rm = ru = rv = 0.0
    for k in range(data.size):
        m0 = _mix(along, a[0, k], a[1, k], a[2, k], a[3, k])
        m1 = _mix(along, b[0, k], b[1, k], b[2, k], b[3, k])
        m2 = _mix(along, c[0, k], c[1, k], c[2, k], c[3, k])
        m3 = _mix(along, d[0, k], d[1, k], d[2, k], d[3, k])
        s0 = _mix(along_slopes, a[0, k], a[1, k], a[2, k], a[3, k])
        s1 = _mix(along_slopes, b[0, k], b[1, k], b[2, k], b[3, k])
        s2 = _mix(along_slopes, c[0, k], c[1, k], c[2, k], c[3, k])
        s3 = _mix(along_slopes, d[0, k], d[1, k], d[2, k], d[3, k])
        m, du = _mix(across, m0, m1, m2, m3), _mix(across_slopes, m0, m1, m2, m3)
        dv, r = _mix(across, s0, s1, s2, s3), data[k] - guess * m
        mm, mu, mv = mm + m * m, mu + m * du, mv + m * dv
        uu, uv, vv = uu + du * du, uv + du * dv, vv + dv * dv
        rr, rm, ru, rv = rr + r * r, rm + r * m, ru + r * du, rv + r * dv
    inverse = 1 / mm
    more = rm * inverse
    amplitude = guess + more
    gu, gv, square = amplitude * (ru - more * mu), amplitude * (rv - more * mv), amplitude**2
    uu, uv, vv = uu - mu * mu * inverse, uv - mu * mv * inverse, vv - mv * mv * inverse
    return max(rr - more * rm, 0.0), amplitude, gu, gv, square * uu, square * uv, square * vv


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def refine(table: Floats, data: Floats, variance: Floats, start: Floats, steps: int) -> Floats:
    """Run Levenberg-Marquardt from ``start`` for each row of ``data``, inside the table.

    The rows returned are u, v, misfit, amplitude and the Hessian's uu, uv and vv.
    """
    fits = np.empty((7, len(data)))
    top_u, top_v = table.shape[0] - 3.0, table.shape[1] - 3.0
    for n in range(len(data)):
        u, v = next_u, next_v = start[n, 0], start[n, 1]
        misfit, amplitude, gu, gv, uu, uv, vv = 1e300, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        damping, pixel = _FIRST_DAMPING, data[n]
        for k in range(pixel.size):
            amplitude += pixel[k] ** 2
        amplitude = np.sqrt(amplitude)
        for _ in range(steps + 1):
            trial = _normal_equations(table, next_u, next_v, pixel, amplitude)
            if trial[0] < misfit:
                u, v, damping = next_u, next_v, damping / _EASED
                misfit, amplitude, gu, gv, uu, uv, vv = trial
            else:
                damping = max(damping * _RAISED, _LEAST_RAISED_DAMPING)
            ridge = _RIDGE * variance[n]
            a, b, c = uu * (1 + damping) + ridge, uv, vv * (1 + damping) + ridge
            du, dv = (c * gu - b * gv) / (a * c - b * b), (a * gv - b * gu) / (a * c - b * b)
            if (v <= 0 and dv < 0) or (v >= top_v and dv > 0):
                du, dv = gu / a, 0.0
            elif (u <= 0 and du < 0) or (u >= top_u and du > 0):
                du, dv = 0.0, gv / c
            if du * gu + dv * gv < _SETTLED * variance[n]:
                break
            shrink = _LONGEST_STEP / max(abs(du), abs(dv), _LONGEST_STEP)
            next_u = min(max(u + shrink * du, 0.0), top_u)
            next_v = min(max(v + shrink * dv, 0.0), top_v)
        fits[0, n], fits[1, n], fits[2, n], fits[3, n] = u, v, misfit, amplitude
        fits[4, n], fits[5, n], fits[6, n] = uu, uv, vv
    return fits
