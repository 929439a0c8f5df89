"""DESCENT: quasi-Newton steps on |P P^T - G| itself, over valid models only.

ALIGN takes the leading part of G as exact. For a noisy G the best fit bends that part too.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from sesam_core.model.arrays import Complexes, Reals
from sesam_core.model.gram import blocks
from sesam_core.model.hermitian import compose, dagger, to_coordinates, to_matrices
from sesam_core.model.layout import Layout
from sesam_core.model.target import Target
from sesam_core.model.threads import one_blas_thread

WINDOW = 50


def from_factors(L: Complexes, layout: Layout) -> tuple[Reals, Callable[[Reals], Complexes]]:
    """The valid model of any factors L, and the map that pulls a gradient in it back to L.

    A state is L L* over its trace. An effect is R L L* R, with R = S^(-1/2) and S the sum of
    L L* over its measurement.
    """
    W, owner = layout.states, layout.owner
    X = L @ dagger(L)
    traces = np.einsum("wii->w", X[:W]).real[:, None, None]
    s, U = np.linalg.eigh(np.add.reduceat(X[W:], layout.starts))
    root = np.sqrt(s)
    R = compose(1 / root, U)[owner]
    XR = X[W:] @ R
    P = to_coordinates(np.concatenate([X[:W] / traces, R @ XR]))

    def pull_back(gradient: Reals) -> Complexes:
        D = to_matrices(gradient)
        along = np.vecdot(gradient[:W], P[:W])[:, None, None]
        D[:W] = (D[:W] - along * np.eye(L.shape[1])) / traces
        # The derivative of S^(-1/2) is diagonal in the eigenbasis of S (Daleckii and Krein).
        C = dagger(U) @ np.add.reduceat(XR @ D[W:], layout.starts) @ U
        a, b = root[:, :, None], root[:, None, :]
        through_sum = U @ ((C + dagger(C)) / (a * b * (a + b))) @ dagger(U)
        D[W:] = R @ D[W:] @ R - through_sum[owner]
        return 2 * D @ L

    return P, pull_back


def factors_near(P: Reals, error: float) -> Complexes:
    """Factors of a slightly mixed P: an eigenvalue at zero has no gradient, and could not grow."""
    w, U = np.linalg.eigh(to_matrices(P))
    return compose(np.sqrt(np.maximum(w, 0.0) + 0.1 * error * w.mean()), U)


def random_factors(rng: np.random.Generator, target: Target, pure: NDArray[np.bool_]) -> Complexes:
    """Random factors of the right traces, and of rank one for the `pure` states."""
    d, W = target.dim, target.layout.states
    L = rng.standard_normal((len(pure), d, 2 * d)).view(np.complex128)
    L[:W][pure[:W], :, 1:] = 0.0
    L *= (np.sqrt(target.traces + 1e-6) / np.linalg.norm(L, axis=(1, 2)))[:, None, None]
    return L


def descend(
    target: Target,
    start: Complexes,
    goal: float,
    patience: float,
    report: Callable[[Reals, float], None],
) -> Reals:
    """From given factors, until the error is `goal` or WINDOW steps gain under `patience`."""
    from scipy.optimize import minimize

    errors: list[float] = []
    latest = (np.empty(0), np.inf)

    def objective(z: Reals) -> tuple[float, Reals]:
        nonlocal latest
        P, pull_back = from_factors(z.view(np.complex128).reshape(start.shape), target.layout)
        value, gradient = 0.0, np.empty_like(P)
        for rows in blocks(len(P)):
            residual = P[rows] @ P.T - target.G[rows]
            value += float(np.vdot(residual, residual))
            gradient[rows] = 4 * (residual @ P)
        latest = (P, sqrt(value) / target.norm)
        return value, pull_back(gradient).view(np.float64).ravel()

    def after_step(intermediate_result: object) -> None:
        report(*latest)
        errors.append(latest[1])
        stalled = len(errors) > WINDOW and errors[-1] > (1 - patience) * errors[-WINDOW]
        if stalled or errors[-1] <= goal:
            raise StopIteration

    with one_blas_thread():  # again, now that SciPy's is loaded
        z = minimize(
            objective,
            start.view(np.float64).ravel(),
            jac=True,
            method="L-BFGS-B",
            callback=after_step,
            options={"ftol": 0.0, "gtol": 0.0, "maxiter": 5000},
        ).x
    return from_factors(z.view(np.complex128).reshape(start.shape), target.layout)[0]
