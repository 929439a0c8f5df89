"""PICOS on CVXOPT. Both are under the GPL, and nothing else in SESAM imports them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sesam_core.backends import Answer, Backend, Subproblem, certify, hookimpl
from sesam_core.backends.conic import normalised, psd_embedding
from sesam_core.backends.optional import at_least, require
from sesam_core.model.arrays import Reals


@dataclass(frozen=True, kw_only=True)
class PicosBackend(Backend):
    """Minimise the norm; where that leaves the certificate short, minimise the certificate."""

    name: ClassVar[str] = "picos"
    max_iterations: int = 50
    refine: bool = True

    def __post_init__(self) -> None:
        at_least(1, max_iterations=self.max_iterations)

    def probe(self) -> str:
        require("picos", "cvxopt", extra="picos")
        import cvxopt
        import picos

        return f"{picos.__version__} (CVXOPT {cvxopt.__version__})"

    def solve(self, problem: Subproblem) -> Answer:
        return self.prepare(problem)()

    def prepare(self, problem: Subproblem) -> Callable[[], Answer]:
        import picos

        problem = normalised(problem).compressed()
        model = _least_norm(problem)

        def run() -> Answer:
            failures = (ArithmeticError, ValueError, picos.SolutionFailure)
            try:
                x, iterations = self._optimise(model, max(0.2 * problem.tol, 1e-10))
            except failures:  # CVXOPT keeps no iterate when rounding takes it out of the cone
                x, iterations = self._optimise(model, 1e-7)
            error = certify(problem, x).error
            if self.refine and error > problem.tol:
                with suppress(*failures):
                    y, more = self._optimise(_least_gap(problem, x), max(0.2 * problem.tol, 1e-10))
                    iterations += more
                    if (refined := certify(problem, y).error) < error:
                        x, error = y, refined
            return Answer(x, error <= problem.tol, iterations)

        return run

    def _optimise(self, model: Any, gap: float) -> tuple[Reals, int]:
        solution = model.solve(
            solver="cvxopt",  # or PICOS picks an installed MOSEK, licensed or not
            cvxopt_kktsolver="qr",
            max_iterations=self.max_iterations,
            primals=None,  # take the last iterate, whatever its status
            duals=False,
            abs_ipm_opt_tol=gap,
            rel_ipm_opt_tol=gap,
            rel_prim_fsb_tol=max(gap, 1e-9),
            rel_dual_fsb_tol=max(gap, 1e-9),
        )
        result = solution.info["cvxopt_sol"]
        if "infeasible" in result["status"]:
            raise ArithmeticError(f"CVXOPT ended with {result['status']!r} and no point")
        return np.array(model.variables["x"].value, dtype=float).ravel(), result["iterations"]


def _feasible(problem: Subproblem) -> tuple[Any, Any, Any]:
    """A model with the constraints on x, then x and a variable that bounds the objective."""
    import picos

    d = problem.dim
    model, x = picos.Problem(), picos.RealVariable("x", d * d)
    model += (picos.Constant(psd_embedding(d, "full")) * x).reshaped((2 * d, 2 * d)) >> 0
    if problem.trace is not None:
        model += picos.sum(x[:d]) == problem.trace
    return model, x, picos.RealVariable("bound")


def _least_norm(problem: Subproblem) -> Any:
    """The norm, since its square would leave an exact fit with half the digits."""
    from picos import Constant

    model, x, bound = _feasible(problem)
    model += abs(Constant(problem.A) * x - Constant(problem.b)) <= bound
    model.minimize = bound
    return model


def _least_gap(problem: Subproblem, near: Reals) -> Any:
    """Minimise the certificate's gap <S, X> + R shift, where S + shift I is PSD and tr X <= R.

    With a residual left, the least norm fixes the gradient S only to the root of the solver's
    tolerance. The gap is convex in x too, and as an objective it gets the tolerance itself.
    """
    import picos
    from picos import Constant

    A, d = problem.A, problem.dim
    Q, c, E = A.T @ A, problem.b @ A, psd_embedding(d, "full")
    model, x, bound = _feasible(problem)
    shift = picos.RealVariable("shift")
    S = (Constant(E @ Q) * x - Constant(E @ c)).reshaped((2 * d, 2 * d))
    model += S + shift * picos.I(2 * d) >> 0
    radius = problem.trace
    if radius is None:
        radius = 2 * max(float(near[:d].sum()), 1 / (float(np.linalg.norm(A)) or 1.0))
        model += [shift >= 0, picos.sum(x[:d]) <= radius]
    # <S, X> = x^T Q x - c^T x, expanded about `near`. This cone says |A (x - near)|^2 <= bound.
    model += abs((Constant(A) * x - Constant(A @ near)) // (bound - 0.25)) <= bound + 0.25
    linear = (Constant(2 * Q @ near - c) | x) - float(near @ Q @ near)
    model.minimize = linear + bound + radius * shift
    return model


@hookimpl
def sesam_backends() -> list[type[Backend]]:
    return [PicosBackend]
