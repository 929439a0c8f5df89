"""MOSEK, a commercial interior-point solver, through its Optimizer API."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sesam_core.backends import (
    Answer,
    Backend,
    BackendState,
    BackendUnavailableError,
    Subproblem,
    certify,
    hookimpl,
)
from sesam_core.backends.conic import normalised, psd_embedding
from sesam_core.backends.optional import at_least, recent, require

LICENCE_CODES = range(1000, 1029)

_environments: dict[int, Any] = {}
"""By process id: an Env holds the licence token, and can be neither pickled nor forked."""


@dataclass(frozen=True, kw_only=True)
class MosekBackend(Backend):
    """The norm of the residual in a quadratic cone, over the real embedding of the PSD cone."""

    name: ClassVar[str] = "mosek"
    max_iterations: int = 100
    threads: int = 1
    wait_for_token: bool = False

    def __post_init__(self) -> None:
        at_least(1, max_iterations=self.max_iterations, threads=self.threads)

    def probe(self) -> str:
        """Solve the smallest problem: only that asks for the very licence that we need."""
        require("mosek", extra="mosek")
        import mosek

        version = recent("mosek", ".".join(map(str, mosek.Env.getversion())), (10, 2))
        try:
            self.solve(Subproblem(np.ones((1, 1)), np.ones(1)))
        finally:
            self.close()
        return version

    def close(self) -> None:
        if os.getpid() in _environments:
            _environments[os.getpid()].checkinall()

    def solve(self, problem: Subproblem) -> Answer:
        return self.prepare(problem)()

    def prepare(self, problem: Subproblem) -> Callable[[], Answer]:
        import mosek

        task, interior = self._task(problem), mosek.soltype.itr

        def run() -> Answer:
            with _licensed():
                task.optimize()
                status = task.getsolsta(interior)
                if status in (mosek.solsta.prim_infeas_cer, mosek.solsta.dual_infeas_cer):
                    raise ArithmeticError(f"MOSEK ended with {status} and no point")
                x = np.array(task.getxx(interior))[:-1]
                iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
            optimal = status == mosek.solsta.optimal and certify(problem, x).error <= problem.tol
            return Answer(x, optimal, iterations)

        return run

    def _task(self, problem: Subproblem) -> Any:
        """Minimise the last variable u, with (u, A x - b) and the embedding of x in their cones."""
        import mosek

        if not (np.isfinite(problem.A).all() and np.isfinite(problem.b).all()):
            raise ValueError("A and b must be finite")  # MOSEK would take NaN in silence
        problem = normalised(problem).compressed()
        A, d, size = problem.A, problem.dim, problem.dim**2
        E = psd_embedding(d, "lower")
        F = np.zeros((1 + len(A) + len(E), size + 1))
        F[0, size], F[1:, :size] = 1.0, np.vstack([A, E])
        rows, columns = np.nonzero(F)

        if os.getpid() not in _environments:
            _environments[os.getpid()] = mosek.Env()
        task = _environments[os.getpid()].Task()
        task.appendvars(size + 1)
        task.putvarboundsliceconst(0, size + 1, mosek.boundkey.fr, -np.inf, np.inf)
        task.putcj(size, 1.0)
        task.putobjsense(mosek.objsense.minimize)
        task.appendafes(len(F))
        task.putafefentrylist(rows.tolist(), columns.tolist(), F[rows, columns])
        task.putafegslice(1, 1 + len(A), -problem.b)
        task.appendaccseq(task.appendquadraticconedomain(1 + len(A)), 0, None)
        task.appendaccseq(task.appendsvecpsdconedomain(len(E)), 1 + len(A), None)
        if problem.trace is not None:
            task.appendcons(1)
            task.putarow(0, list(range(d)), np.ones(d))
            task.putconbound(0, mosek.boundkey.fx, problem.trace, problem.trace)

        for name in ("rel_gap", "pfeas", "dfeas", "mu_red"):
            parameter = getattr(mosek.dparam, f"intpnt_co_tol_{name}")
            task.putdouparam(parameter, min(max(0.01 * problem.tol, 1e-12), 1e-3))
        task.putintparam(mosek.iparam.intpnt_max_iterations, self.max_iterations)
        task.putintparam(mosek.iparam.num_threads, self.threads)
        task.putintparam(mosek.iparam.license_wait, int(self.wait_for_token))
        return task


@contextmanager
def _licensed() -> Iterator[None]:
    """Turn a refusal of the licence into the error that says where one goes."""
    import mosek

    try:
        yield
    except mosek.Error as error:
        if int(error.errno) not in LICENCE_CODES:
            raise
        cause = str(error.msg).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
        raise BackendUnavailableError(
            BackendState.NO_LICENCE,
            f"MOSEK has no usable licence (error {int(error.errno)}: {cause})",
            "Put a licence file at ~/mosek/mosek.lic, or set MOSEKLM_LICENSE_FILE to its path or "
            "to port@host of a token server.",
        ) from error


@hookimpl
def sesam_backends() -> list[type[Backend]]:
    return [MosekBackend]
