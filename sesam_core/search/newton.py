"""Damped Gauss-Newton steps on the rotation, which lift the lowest eigenvalues to zero or above.

A step turns the traceless parts X into X exp(A), with A skew. For each column it asks that the
block on its lowest eigenvectors take a given value, which is a linear equation in A.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from sesam_core.model.arrays import Complexes, Reals
from sesam_core.model.hermitian import compose, dagger, to_coordinates, to_matrices, traceless_basis
from sesam_core.model.threads import chunked
from sesam_core.search.align import Report
from sesam_core.search.bundle import Bundle

MARGIN = 1.7
"""Eigenvalues below this many times the distance to the cone count as lowest."""
DIRECT = 500
"""With more equations than this, conjugate gradients replace the dense solve."""


@dataclass(frozen=True, eq=False)
class _Point:
    bundle: Bundle
    rotation: Reals

    @cached_property
    def eigen(self) -> tuple[Reals, Complexes]:
        parts = chunked(lambda x: np.linalg.eigh(to_matrices(x)), self.bundle.place(self.rotation))
        return np.concatenate([w for w, _ in parts]), np.concatenate([U for _, U in parts])

    @cached_property
    def distance(self) -> float:
        negative = np.minimum(self.eigen[0], 0.0)
        return sqrt(np.vdot(negative, negative) / len(negative))

    def turned(self, A: Reals) -> "_Point":
        eye = np.eye(len(A))
        return _Point(self.bundle, self.rotation @ np.linalg.solve(eye - A / 2, eye + A / 2))


def gauss_newton(
    bundle: Bundle, rotation: Reals, goal: float, report: Report
) -> tuple[Reals, float]:
    """Step until the root-mean-square distance to the cone is `goal`, or stalls."""
    point = _Point(bundle, rotation)
    mixed = ~bundle.pure[:, None]
    distances, damping, inside = [point.distance], 0.1, True
    # Among many columns, one that sticks out hardly shows in the mean.
    while point.distance > goal or point.eigen[0].min() < -3 * goal:
        if len(distances) > 8 and point.distance > 0.6 * distances[-9]:
            break
        w, U = point.eigen
        level = MARGIN * point.distance
        lowest = w < np.where(mixed, level, 0.5)
        # Aiming inside the cone ends in a few steps if a solution lies there. If none does, it
        # stalls, and aiming at the boundary converges quadratically.
        wanted = np.where(lowest, level * (mixed & inside) - w, 0.0)
        X = bundle.T @ point.rotation
        mu = damping * sqrt(np.vdot(wanted, wanted))
        entries = lowest[:, :, None] & lowest[:, None, :]
        if inside:  # room to spare: the off-diagonal entries need not vanish
            entries &= ~mixed[:, :, None] | np.eye(bundle.dim, dtype=bool)
        # A dense solve costs more, but is worth it where conjugate gradients make slow progress.
        if entries.sum() <= DIRECT * (1 if len(distances) < 6 else 3):
            trial = point.turned(_direct(X, U, entries, wanted, mu))
        else:
            trial = point.turned(_iterative(X, U, lowest, wanted, mu, min(0.1, sqrt(mu))))
        if trial.distance > 0.9 * point.distance:
            inside = not inside
        if trial.distance < point.distance:
            point, damping = trial, max(damping / 3, 1e-6)
        else:
            damping *= 3
        distances.append(point.distance)
        report(point.rotation, point.distance)
    return point.rotation, point.distance


def _direct(X: Reals, U: Complexes, entries: NDArray[np.bool_], wanted: Reals, mu: float) -> Reals:
    """The damped least-norm A, from one equation <N, x A> = r for each entry of each block."""
    j, a, b = np.nonzero(entries)
    phase = np.where(a == b, 0.5, np.where(a < b, sqrt(0.5), sqrt(0.5) * 1j))
    outer = (U[j, :, a] * phase[:, None])[:, :, None] * U[j, :, b].conj()[:, None, :]
    N, x = to_coordinates(outer + dagger(outer)) @ traceless_basis(U.shape[1])[0].T, X[j]
    cross = x @ N.T
    kernel = (x @ x.T) * (N @ N.T) - cross * cross.T
    kernel.flat[:: len(j) + 1] += mu + 1e-14
    A: Reals = (x.T * np.linalg.solve(kernel, wanted[j, a] * (a == b))) @ N
    return A - A.T


def _iterative(
    X: Reals, U: Complexes, lowest: NDArray[np.bool_], wanted: Reals, mu: float, rtol: float
) -> Reals:
    """The same A by conjugate gradients, in memory linear in the number of columns."""
    from scipy.sparse.linalg import LinearOperator, cg

    used = lowest.any(axis=1)
    # In the principal axes of X, the equations are nearly diagonal.
    spread, axes = np.linalg.eigh(X[used].T @ X[used])
    X, basis = X[used] @ axes, axes.T @ traceless_basis(U.shape[1])[0]
    Q, m = compose(lowest[used].astype(np.float64), U[used]), len(axes)
    share = np.square(lowest[used].sum(axis=1)).mean() / m
    diagonal = (share * np.maximum(spread[:, None] + spread, 0.0) + mu).ravel()

    def adjoint(R: Complexes) -> Reals:
        A: Reals = X.T @ to_coordinates(R) @ basis.T
        return (A - A.T).ravel()

    def normal(A: Reals) -> Reals:
        return adjoint(Q @ to_matrices(X @ (A.reshape(m, m) @ basis)) @ Q) + mu * A

    shape = (m * m, m * m)
    A, _ = cg(
        LinearOperator(shape, normal, dtype=np.float64),
        adjoint(compose(wanted[used], U[used])),
        rtol=rtol,
        maxiter=100,
        M=LinearOperator(shape, lambda A: A / diagonal, dtype=np.float64),
    )
    step: Reals = axes @ A.reshape(m, m) @ axes.T
    return step
