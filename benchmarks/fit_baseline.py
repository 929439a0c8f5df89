"""What a user would write in place of `fit`: SciPy's L-BFGS-B on factors, restarted."""

from time import process_time

import numpy as np
from scipy.optimize import minimize


def dagger(X):
    return X.conj().swapaxes(-1, -2)


def objective(counts, d):
    """The deviance with its analytic gradient, and the number of real parameters.

    A state is A A* over its trace. A measurement is a stack B of K blocks, made an isometry
    Q = B (B* B)^(-1/2), whose blocks give the effects Q_k* Q_k.
    """
    W, V, K = counts.shape
    n = counts.reshape(W, -1)
    totals, seen = np.repeat(counts.sum(axis=2), K, axis=1), n > 0
    saturated = np.sum(n[seen] * np.log(n[seen] / totals[seen]))

    def deviance(x):
        z = x.view(complex)
        A, B = z[: W * d * d].reshape(W, d, d), z[W * d * d :].reshape(V, K * d, d)
        norms = np.linalg.norm(A, axis=(1, 2), keepdims=True)
        A = A / norms
        w, U = np.linalg.eigh(dagger(B) @ B)
        s = np.sqrt(w)
        root = (U / s[:, None]) @ dagger(U)
        Q = (B @ root).reshape(-1, d, d)
        states = (A @ dagger(A)).reshape(W, -1).view(float)
        effects = (dagger(Q) @ Q).reshape(V * K, -1).view(float)
        p = np.maximum(states @ effects.T, 1e-100)
        slopes = -4 * n / p
        by_A = (slopes @ effects).view(complex).reshape(W, d, d) @ A
        by_A -= A * np.sum((A.conj() * by_A).real, axis=(1, 2), keepdims=True)
        by_Q = (Q @ (slopes.T @ states).view(complex).reshape(-1, d, d)).reshape(B.shape)
        H = dagger(U) @ (dagger(B) @ by_Q) @ U
        H = (H + dagger(H)) / (s[:, :, None] * s[:, None] * (s[:, :, None] + s[:, None]))
        by_B = by_Q @ root - B @ (U @ H @ dagger(U))
        gradient = np.concatenate([(by_A / norms).ravel(), by_B.ravel()]).view(float)
        return 2 * (saturated - np.vdot(n, np.log(p))), gradient

    return deviance, 2 * d * d * (W + V * K)


def seconds_to_reach(counts, d, goal, seed, memory=10, limit=120):
    """CPU seconds until an iterate's deviance is `goal` or less; `limit` if none is by then."""
    begun = process_time()
    deviance, size = objective(counts, d)
    rng = np.random.default_rng(seed)

    def stop(intermediate_result):
        if intermediate_result.fun <= goal or process_time() - begun > limit:
            raise StopIteration

    options = {"maxcor": memory, "ftol": 1e-9, "gtol": 0, "maxiter": 8000}
    while process_time() - begun < limit:
        x = rng.standard_normal(size)
        result = minimize(deviance, x, jac=True, method="L-BFGS-B", callback=stop, options=options)
        if result.fun <= goal:
            break
    return min(process_time() - begun, limit)
