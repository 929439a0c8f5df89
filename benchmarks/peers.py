"""SCS, Clarabel and CVXOPT, called directly on a subproblem and given every advantage.

Each `_call` builds the solver's input, A^T A included, and returns the call to be timed, which
holds only the solver's own set-up and solve. `tuned` then picks, for each problem, the quickest
variant at its loosest certified tolerance, which no user could know beforehand.
"""

from functools import partial
from time import process_time
from timeit import repeat

import clarabel
import cvxopt
import numpy as np
import scs

from sesam_core.backends import certify, project
from sesam_core.backends.conic import normalised, psd_embedding, quadratic_program

TOLERANCES = 10.0 ** -np.arange(5, 13.5, 0.5)


def _call_scs(problem, tolerance, *, gain, **settings):
    """A quadratic objective over SCS's Hermitian cone, warm-started in both primal and dual."""
    d, qp = problem.dim, quadratic_program(problem, "complex")
    gain *= d * d
    level = qp.q @ qp.centre / problem.trace if qp.equalities else 0.0
    slack = project(qp.q - level * (np.arange(d * d) < d))
    x = np.zeros(d * d)
    y = gain * np.concatenate([[-level] * qp.equalities, psd_embedding(d, "complex") @ slack])
    data = {"P": gain * qp.P, "c": gain * qp.q, "A": qp.G, "b": qp.h}
    cone = {"z": qp.equalities, "cs": [d]}
    settings |= {"verbose": False, "eps_abs": 10 * tolerance, "eps_rel": 0.0, "max_iters": 5000}
    settings["linear_solver"] = "qdldl" if d <= 8 else "cpu_dense"
    return lambda: qp.centre + scs.SCS(data, cone, **settings).solve(x=x, y=y, s=qp.h)["x"]


def _call_clarabel(problem, tolerance):
    """A quadratic objective over the real embedding. Clarabel takes no warm start."""
    qp, settings = quadratic_program(problem, "upper"), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    # On small dense data of order one, these only cost time.
    settings.equilibrate_enable = settings.chordal_decomposition_enable = False
    settings.presolve_enable = settings.iterative_refinement_enable = False
    cones = [clarabel.ZeroConeT(1)] * qp.equalities + [clarabel.PSDTriangleConeT(2 * problem.dim)]
    data = qp.P, qp.q, qp.G, qp.h
    return lambda: qp.centre + clarabel.DefaultSolver(*data, cones, settings).solve().x


def _call_cvxopt(problem, tolerance):
    """`coneqp` over the real embedding, by Cholesky. A warm start gains it nothing."""
    problem, d = normalised(problem), problem.dim
    A, E = problem.A, psd_embedding(d, "full")
    arrays = [A.T @ A, -problem.b @ A, -E, np.zeros(len(E))]
    if problem.trace is not None:
        arrays += [1.0 * (np.arange(d * d) < d)[None], np.array([problem.trace])]
    data = [cvxopt.matrix(array) for array in arrays]
    data.insert(4, {"l": 0, "q": [], "s": [2 * d]})
    options = {"show_progress": False, "refinement": 0}
    options |= dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
    return lambda: np.ravel(cvxopt.solvers.coneqp(*data, kktsolver="chol", options=options)["x"])


PEERS = {
    "scs": [
        partial(_call_scs, gain=0.3),
        partial(_call_scs, gain=1.0, acceleration_interval=2, acceleration_type_1=False),
        partial(_call_scs, gain=1.0, acceleration_interval=3, acceleration_lookback=5),
        partial(_call_scs, gain=3.0, acceleration_interval=3),
    ],
    "clarabel": [_call_clarabel],
    "cvxopt": [_call_cvxopt],
}


def tuned(peer, problem):
    """The quickest call that is certified or, if none is, the one that comes closest."""
    calls = [_loosest(variant, problem) for variant in PEERS[peer]]
    if certified := [call for error, call in calls if error <= problem.tol]:
        return min(
            certified, key=lambda call: min(repeat(call, timer=process_time, number=1, repeat=2))
        )
    return min(calls, key=lambda pair: pair[0])[1]


def _loosest(variant, problem):
    least, closest = np.inf, None
    for tolerance in TOLERANCES:
        call = variant(problem, tolerance)
        try:
            error = certify(problem, call()).error
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # the solver broke down; Clarabel's panic is no Exception
            continue
        if error < least:
            least, closest = error, call
        if error <= problem.tol:
            break
    return least, closest
