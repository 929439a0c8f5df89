"""What the user knows beyond the counts, as entries of the Gram matrix."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from sesam_core.errors import InputError
from sesam_core.model.arrays import Indices, Reals, numeric
from sesam_core.model.layout import Layout

ASSUMPTIONS = ("projective",)


@dataclass(frozen=True, eq=False)
class Entries:
    """G[rows, columns] = values, each between two states or between two effects."""

    rows: Indices
    columns: Indices
    values: Reals

    def residuals(self, P: Reals) -> Reals:
        """By how much G = P P^T misses each."""
        return np.asarray(np.einsum("ij,ij->i", P[self.rows], P[self.columns]) - self.values)

    def distance(self, P: Reals) -> float:
        return float(np.sum(self.residuals(P) ** 2))

    def gradient(self, P: Reals) -> Reals:
        return 2 * np.asarray(self._symmetric(self.residuals(P), len(P)) @ P)

    def curvature(self, P: Reals) -> Reals:
        n, D = P.shape
        squares = (P[:, :, None] * P[:, None, :]).reshape(n, -1)
        sums = self._symmetric(np.ones(len(self.values)), n) @ squares
        return 4 * np.asarray(sums).reshape(n, D, D)

    def _symmetric(self, values: Reals, n: int) -> "coo_array[np.float64]":
        places = np.r_[self.rows, self.columns], np.r_[self.columns, self.rows]
        return coo_array((np.r_[values, values], places), shape=(n, n))

    def jacobian(self, P: Reals, Q: Reals, states: int) -> Reals:
        """With Q = P, their derivatives by M at M = I, along all but M[0, 0], which d fixes."""
        i, j = (index[1:] for index in np.triu_indices(P.shape[1]))
        x, y = P[self.rows], Q[self.columns]
        J = (x[:, i] * y[:, j] + x[:, j] * y[:, i]) / np.where(i == j, 2.0, sqrt(2.0))
        return np.asarray(J * np.where(self.rows < states, -1.0, 1.0)[:, None])


def smallest_dimension(layout: Layout, assume: str | None) -> int:
    """K orthogonal projectors need K dimensions."""
    if assume is not None and assume not in ASSUMPTIONS:
        raise InputError(f"unknown assumption {assume!r}; choose from {', '.join(ASSUMPTIONS)}")
    return 1 if assume is None else max(layout.outcomes)


def known_entries(layout: Layout, d: int, assume: str | None, known: ArrayLike | None) -> Entries:
    if d < (K := smallest_dimension(layout, assume)):
        raise InputError(f"a measurement of {K} outcomes cannot be projective in dimension {d}")
    entries: dict[tuple[int, int], float] = {}
    if assume is not None:
        for first, K in zip((layout.states + layout.starts).tolist(), layout.outcomes, strict=True):
            for i, j in combinations_with_replacement(range(first, first + K), 2):
                if i != j or d == K:  # with fewer outcomes, the ranks are not known
                    entries[i, j] = float(i == j)
    if known is not None:
        entries |= _given(known, layout)
    rows, columns = np.array(list(entries), np.intp).reshape(-1, 2).T
    return Entries(rows, columns, np.array(list(entries.values()), np.float64))


def _given(known: ArrayLike, layout: Layout) -> dict[tuple[int, int], float]:
    G, n, W = numeric(known, "the known entries"), layout.size, layout.states
    if G.shape != (n, n) or G.dtype.kind == "c":
        raise InputError(
            f"the known entries must be a real {n} x {n} matrix ({W} states, then {n - W} "
            f"effects) with NaN where nothing is known, not {G.dtype} of shape {G.shape}"
        )
    entries: dict[tuple[int, int], float] = {}
    for i, j in np.argwhere(~np.isnan(G)).tolist():
        if (i < W) != (j < W):
            continue  # the counts give these
        value, names = float(G[i, j]), f"{layout.describe(i)} and {layout.describe(j)}"
        if not -1e-9 <= value <= (1 + 1e-9 if i < W else 1e3):
            raise InputError(f"the known entry of {names} is {value:g}, which no model can have")
        if abs(entries.setdefault((min(i, j), max(i, j)), value) - value) > 1e-6:
            raise InputError(f"the two known entries of {names} differ")
    if not entries:
        raise InputError("no known entry is between two states or between two effects")
    return entries
