"""The objective f(x) = |A x - b|^2 / 2, and the point that one projection gives."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from sesam_core.backends import Subproblem, to_coordinates, to_matrices

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

ROUNDING = 1e-15
"""The error that cannot be told from zero."""


@dataclass(slots=True, eq=False)
class Point:
    """The feasible x nearest to some z = y - step * slope."""

    x: Reals
    gradient: Reals
    eigenvalues: Reals
    """Of z, ascending, and shifted so that the positive ones are those of x."""
    U: Complexes
    step: float
    radius: float
    """The certificate's R."""
    error: float
    """At least the certificate's gap, and of first order in the distance to a minimiser."""

    def below(self, other: "Point") -> bool:
        """Whether f is lower here. Subtracting two values of f would lose a small gain."""
        return bool((self.x - other.x) @ (self.gradient + other.gradient) < 0)


class Objective:
    """A subproblem, with the scales that the certificate measures it by."""

    def __init__(self, problem: Subproblem) -> None:
        self.A, self.b, self.trace, self.dim = problem.A, problem.b, problem.trace, problem.dim
        self.L = float(np.vdot(self.A, self.A)) or 1.0
        """|A|^2, which no curvature of f exceeds."""
        self.scale = max(float(self.b @ self.b), self.L * (self.trace or 0.0) ** 2) or self.L
        self.tol = problem.tol

    def gradient(self, x: Reals) -> Reals:
        return (self.A @ x - self.b) @ self.A

    def project(self, z: Reals, step: float) -> Point:
        w, U = np.linalg.eigh(to_matrices(z))
        if self.trace is not None:
            w -= w[-1]  # or a small trace would be lost beside a large z
            w -= ((w[::-1].cumsum() - self.trace) / np.arange(1, self.dim + 1)).max()
        kept = np.maximum(w, 0.0)
        x = to_coordinates((U * kept) @ U.conj().T)
        gradient = self.gradient(x)
        # (x - z) / step is normal to the cone at x: its distance from the gradient bounds the gap.
        miss = gradient + (z - x) / step
        if self.trace is None:
            radius = max(float(kept.sum()), sqrt(self.scale / self.L))
        else:
            radius = self.trace
            miss[: self.dim] -= miss[: self.dim].sum() / self.dim
        error = 2 * radius * sqrt(miss @ miss) / self.scale
        return Point(x, gradient, w, U, step, radius, error)

    def finished(self, point: Point) -> bool:
        return point.error <= max(self.tol, ROUNDING)

    def optimal(self, point: Point) -> bool:
        """Whether `tol` is met, whatever rounding did to the gradient."""
        return point.error + ROUNDING * self.L * point.radius**2 / self.scale <= self.tol
