"""How good a point is, judged from the problem alone, with no dual solution from the solver."""

from dataclasses import dataclass

import numpy as np

from sesam_core.backends.interface import Subproblem
from sesam_core.model.arrays import Reals
from sesam_core.model.cone import project
from sesam_core.model.hermitian import to_matrices


@dataclass(frozen=True, eq=False)
class Certificate:
    """A feasible point and its distance from optimality. Both measures are free of units."""

    x: Reals
    """The feasible point nearest to the one that was judged."""
    residual: float
    """|A x - b|."""
    infeasibility: float
    """How far the judged point lay from x, over the radius R."""
    gap: float
    """A bound on how far |A x - b|^2 / 2 is above its minimum, over the scale s^2."""

    @property
    def error(self) -> float:
        return max(self.infeasibility, self.gap)


def certify(problem: Subproblem, point: Reals) -> Certificate:
    """Judge a point by convexity: with S = mat(A^T (A x - b)), f(X) - f(Y) <= <S, X - Y>.

    With a trace t, R = t and s = max(|b|, |A| t), and the gap is <S, X> - t min eig(S).
    Without, R = max(tr X, |b| / |A|) and s = |b|, and the gap |<S, X>| + R max(0, -min eig(S))
    covers every Y of trace up to R: over the whole cone a minimum need not exist. It is zero
    exactly at an optimum. |A| is the Frobenius norm; b = 0 has no scale, and takes |b| = |A|.
    """
    A, b, t = problem.A, problem.b, problem.trace
    x = project(point, t)
    r = A @ x - b
    gradient = r @ A
    lowest = float(np.linalg.eigvalsh(to_matrices(gradient))[0])
    size_A, size_b = float(np.linalg.norm(A)), float(np.linalg.norm(b))
    if t is None:
        scale = size_b or size_A
        radius = max(float(x[: problem.dim].sum()), scale / size_A if size_A else 1.0)
        gap = abs(float(gradient @ x)) + radius * max(0.0, -lowest)
    else:
        scale, radius = max(size_b, size_A * t), t
        gap = max(0.0, float(gradient @ x) - t * lowest)
    return Certificate(
        x=x,
        residual=float(np.linalg.norm(r)),
        infeasibility=float(np.linalg.norm(point - x)) / (radius or 1.0),
        gap=gap / scale**2 if scale else 0.0,
    )
