"""Clarabel, an interior-point solver, through its native API."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sesam_core.backends import Answer, Backend, Subproblem, certify, hookimpl
from sesam_core.backends.conic import quadratic_program
from sesam_core.backends.optional import at_least, recent, require


@dataclass(frozen=True, kw_only=True)
class ClarabelBackend(Backend):
    """The squared residual as a quadratic objective, over the real embedding of the cone."""

    name: ClassVar[str] = "clarabel"
    max_iterations: int = 100
    threads: int = 1

    def __post_init__(self) -> None:
        at_least(1, max_iterations=self.max_iterations, threads=self.threads)

    def probe(self) -> str:
        require("clarabel", extra="clarabel")
        import clarabel

        return recent("clarabel", clarabel.__version__, (0, 10))

    def solve(self, problem: Subproblem) -> Answer:
        return self.prepare(problem)()

    def prepare(self, problem: Subproblem) -> Callable[[], Answer]:
        import clarabel

        qp = quadratic_program(problem, "upper")
        # An interior point is off by the root of its gap. So the better the start, the more we
        # magnify the objective and ask for: or a search would stall with errors near sqrt(tol).
        size = min(1.0, max(qp.residual, 1e-3))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_iter, settings.max_threads = self.max_iterations, self.threads
        settings.tol_gap_abs = settings.tol_gap_rel = max(0.3 * problem.tol / size, 1e-12)
        settings.tol_feas = max(0.3 * problem.tol, 1e-11)
        # The data are dense and of order one. Equilibration and longer steps both lose digits.
        settings.equilibrate_enable = settings.chordal_decomposition_enable = False
        settings.max_step_fraction = 0.9
        cones = [clarabel.ZeroConeT(1)] * qp.equalities
        cones.append(clarabel.PSDTriangleConeT(2 * problem.dim))
        solver = clarabel.DefaultSolver(qp.P / size**2, qp.q / size**2, qp.G, qp.h, cones, settings)

        def run() -> Answer:
            try:
                result = solver.solve()
            except BaseException as error:
                # A Rust panic is no Exception, so it would end the whole search.
                if type(error).__name__ == "PanicException":
                    raise ArithmeticError(f"Clarabel panicked: {error}") from error
                raise
            status, x = str(result.status), qp.centre + np.array(result.x)
            if "Infeasible" in status or not np.isfinite(x).all():
                raise ArithmeticError(f"Clarabel ended with {status} and no point")
            optimal = status.endswith("Solved") and certify(problem, x).error <= problem.tol
            return Answer(x, optimal, result.iterations)

        return run


@hookimpl
def sesam_backends() -> list[type[Backend]]:
    return [ClarabelBackend]
