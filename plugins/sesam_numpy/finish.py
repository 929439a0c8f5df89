"""Newton steps towards the fixed point of projected gradient. docs/subproblem.md derives them."""

from functools import cache
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from sesam_core.backends import to_coordinates, to_matrices
from sesam_numpy.objective import ROUNDING, Complexes, Objective, Point, Reals

# Steps are in units of 1 / |A|^2, and damping in units of |A|^2. Only speed depends on these.
BALANCE, LONGEST_STEP = 0.3, 1e3
"""The step makes the dual part of z this fraction of its primal part."""
FIRST_DAMPING, RETRY_DAMPING, LEAST_DAMPING = 1e-6, 1e-2, 1e-13
"""The first two are multiples of the error."""
PATIENCE = 5
"""Newton steps in a row that may fail to improve on the best point."""


def finish(f: Objective, best: Point, limit: int) -> tuple[Point, int]:
    """The best point within `limit` more projections, and how many it took."""
    point, least, misses = best, inf, 0
    damping = max(FIRST_DAMPING * min(best.error, 1.0), LEAST_DAMPING)
    operators = to_matrices(f.A)
    for count in range(limit):
        least = min(least, point.error)
        stuck = misses == PATIENCE and (damping >= 1 or least < 100 * ROUNDING)
        if stuck or f.finished(best):
            return best, count
        if misses == PATIENCE:
            # Go back, with a gradient step, to a problem that is better conditioned.
            damping = min(1.0, max(1000 * damping, RETRY_DAMPING * min(point.error, 1.0)))
            point, misses = f.project(best.x - best.gradient / f.L, 1 / f.L), 0
        else:
            x, slope = _newton(f, operators, point, best.x, damping * f.L)
            balanced = BALANCE * sqrt(float(x @ x) / (float(slope @ slope) + 1e-300)) * f.L
            step = max(1.0, min(balanced, LONGEST_STEP, 1 / damping)) / f.L
            point = f.project(x - step * slope, step)
        if point.error < least / 2 or point.below(best) or f.finished(point):
            best, misses, damping = point, 0, max(damping / 10, LEAST_DAMPING)
        else:
            misses += 1
    return best, limit


def _newton(
    f: Objective, operators: Complexes, point: Point, centre: Reals, damping: float
) -> tuple[Reals, Reals]:
    """The next x, and its multiplier, for f(x) + damping |x - centre|^2 / 2.

    In the eigenbasis of x, the entries between two null vectors stay zero, and those between a
    null vector and another feel the curvature of the cone.
    """
    U, w, d = point.U, point.eigenvalues, f.dim
    i, j = _entries(d)
    free = np.flatnonzero(w[j] > 0)
    J = to_coordinates(_rotated(operators, U)).take(free, axis=1)
    pull = point.gradient + damping * (point.x - centre)
    force = -to_coordinates(U.conj().T @ to_matrices(pull) @ U)[free]
    H = J.T @ J
    H.flat[:: len(H) + 1] += damping + np.maximum(-w[i[free]], 0.0) / (point.step * w[j[free]])
    move, shift = np.zeros(d * d), 0.0
    if f.trace is None:
        move[free] = np.linalg.solve(H, force)
    else:
        bordered = np.zeros((len(H) + 1, len(H) + 1))
        bordered[:-1, :-1] = H
        bordered[-1, :-1] = bordered[:-1, -1] = f.L * (free < d)
        solution = np.linalg.solve(bordered, np.append(force, 0.0))
        move[free], shift = solution[:-1], f.L * solution[-1]
    x = point.x + to_coordinates(U @ to_matrices(move) @ U.conj().T)
    slope = f.gradient(x) + damping * (x - centre)
    slope[:d] += shift
    return x, slope


def _rotated(X: Complexes, U: Complexes) -> Complexes:
    """U* X U for each Hermitian X, as two large products in place of many small ones."""
    half = (X.reshape(-1, len(U)) @ U).reshape(X.shape)
    return (np.conjugate(half.swapaxes(1, 2), order="C").reshape(-1, len(U)) @ U).reshape(X.shape)


@cache
def _entries(d: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The row and column of each coordinate."""
    i, j = np.triu_indices(d, 1)
    return np.concatenate([np.arange(d), i, i]), np.concatenate([np.arange(d), j, j])
