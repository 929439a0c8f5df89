"""What a user would write: restarted SciPy L-BFGS-B on X = L L*, with the analytic gradient.

It is tuned. Each L is scaled to its known trace, which is several times faster than leaving the
trace free or penalising it; a stalled start is dropped early; and it stops at the tolerance.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from sesam_core import Model
from sesam_core.model.hermitian import to_coordinates
from sesam_core.model.layout import Layout
from sesam_core.model.model import normalise
from sesam_core.model.target import Target


class _Solved(Exception):
    pass


def lbfgs(instance, tol, seed, starts=200, window=15, progress=0.8, memory=10):
    """A model within `tol`, or None. A start ends when `window` steps gain too little."""
    G, d, layout = instance.gram, instance.dim, Layout(instance.states, instance.outcomes)
    n, traces, rng = len(G), Target(G, d, layout).traces, np.random.default_rng(seed)
    X = residual = model = None

    def objective(z):
        nonlocal X, residual
        flat, L = z.reshape(n, -1), z.view(complex).reshape(n, d, d)
        scale = (traces / np.vecdot(flat, flat))[:, None]
        X = (L @ L.conj().swapaxes(1, 2)).reshape(n, -1).view(float) * scale
        residual = X @ X.T - G
        S = residual @ X
        gradient = (S.view(complex).reshape(n, d, d) @ L).reshape(n, -1).view(float)
        gradient -= flat * (np.vecdot(S, X) / traces)[:, None]
        return np.vdot(residual, residual), (8 * scale * gradient).ravel()

    def watch(intermediate_result):
        nonlocal model
        values.append(intermediate_result.fun)
        if values[-1] < (tol * n) ** 2 and len(values) % 5 == 0 and abs(residual).max() < tol:
            P = normalise(to_coordinates(X.view(complex).reshape(n, d, d)), layout)
            if abs(P @ P.T - G).max() <= tol:
                model = Model.from_coordinates(P, layout)
                raise _Solved
        # The last digits of a good start come in fits, so it gets more time than a bad one.
        span = window if values[-1] > 1e-4 else 300
        if len(values) > span and values[-1] > progress * values[-span]:
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000, "maxcor": memory}
    with suppress(_Solved):
        for _ in range(starts):
            values, z = [], rng.standard_normal((n, 2 * d * d))
            z *= np.sqrt(traces / np.vecdot(z, z))[:, None]
            minimize(
                objective, z.ravel(), jac=True, method="L-BFGS-B", callback=watch, options=options
            )
    return model
