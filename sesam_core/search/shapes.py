"""Projections onto the density matrices that also use each column's known purity.

These sets are not convex, but are much smaller than the cone, and that is what lets
Douglas-Rachford steps find the basin from almost any start.
"""

from math import isqrt

import numpy as np

from sesam_core.model.arrays import Reals
from sesam_core.model.hermitian import compose, to_coordinates, to_matrices


def square(x: Reals) -> Reals:
    """X^2. Near a pure state it equals the projection onto the pure states, to first order."""
    X = to_matrices(x)
    return to_coordinates(X @ X)


def rank_one(x: Reals) -> Reals:
    """X^4 over its trace: of a matrix within e of a pure state, a state that is pure to e^4."""
    y = square(square(x))
    y /= y[:, : isqrt(x.shape[1])].sum(axis=1, keepdims=True)
    return y


def nearly_pure(x: Reals, squarings: int = 3) -> Reals:
    """Close to the projector on the top eigenvector, from products alone: `eigh` costs far more."""
    d = isqrt(x.shape[1])
    shifted = x.copy()
    shifted[:, :d] += 0.4 * squarings / d  # so that no negative eigenvalue outgrows the top one
    X = to_matrices(shifted)
    for _ in range(squarings):
        X = X @ X
    y = to_coordinates(X)
    y /= y[:, :d].sum(axis=1, keepdims=True)
    return y


def of_purity(x: Reals, purities: Reals, rank_two: bool = False) -> Reals:
    """The nearest density matrices of the given purities; of rank two at most, if asked and able.

    The answer keeps the k largest eigenvalues, shifted and stretched to trace 1 and that purity,
    with k as large as leaves them all non-negative.
    """
    w, U = np.linalg.eigh(to_matrices(x))
    w, k = w[:, ::-1], np.arange(1, w.shape[1] + 1)
    mean = w.cumsum(axis=1) / k
    spread = np.maximum((w * w).cumsum(axis=1) - k * mean**2, 1e-300)
    room = purities[:, None] - 1 / k
    stretch = np.sqrt(np.maximum(room, 0.0) / spread)
    allowed = stretch * (w - mean) + 1 / k >= 0
    if rank_two:
        allowed[purities >= 0.5 - 1e-9, 2:] = False
    last = np.logical_and.accumulate(allowed, axis=1).sum(axis=1, keepdims=True) - 1
    stretch, mean = np.take_along_axis(stretch, last, 1), np.take_along_axis(mean, last, 1)
    kept = np.where(k <= last + 1, stretch * (w - mean) + 1 / (last + 1), 0.0)
    return to_coordinates(compose(kept[:, ::-1], U))
