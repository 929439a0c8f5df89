"""The default strategy."""

import numpy as np

from sesam_core.model.cone import project
from sesam_core.model.target import Target
from sesam_core.search.result import Phase, StopReason
from sesam_core.search.run import Run
from sesam_core.search.strategies import Plan


def auto(run: Run, target: Target, plan: Plan) -> StopReason:
    d, T, t = target.dim, target.traceless, target.traces
    unit = (np.arange(d * d) < d) / np.sqrt(d)
    B = np.linalg.qr(np.column_stack([unit, np.eye(d * d)[:, 1:]]))[0][:, 1:].T
    centre = np.outer(t / np.sqrt(d), unit)
    for _ in range(3 if target.out_of_reach(run.tol) else 10):
        Z = run.rng.standard_normal((len(T), d * d - 1)) / d
        for k in range(400):
            run.check_budget()
            U, _, V = np.linalg.svd(T.T @ Z, full_matrices=False)
            X = T @ (U @ V)
            P = project((2 * X - Z if k < 150 else X) @ B + centre, t)
            Z = Z + P @ B.T - X if k < 150 else P @ B.T
            run.record(Phase.ALIGN, float(np.linalg.norm(P @ B.T - X)))
            if k % 10 == 9:
                run.offer(P)
    return StopReason.BEST_FIT if target.out_of_reach(run.tol) else StopReason.NOT_FOUND
