"""Step 3: a valid model from the estimated Gram matrix, through `realize`."""

from math import ceil

import numpy as np
from scipy.linalg import qr

from sesam_core.backends.interface import Backend
from sesam_core.backends.registry import resolve_backend
from sesam_core.errors import InputError
from sesam_core.estimate.gram import GramEstimate
from sesam_core.model.arrays import Indices, Reals
from sesam_core.model.layout import Layout
from sesam_core.model.model import Model, normalise
from sesam_core.search.realize import realize


def realize_estimate(
    estimate: GramEstimate, *, backend: str | Backend | None = None, seed: int = 0
) -> Model:
    """A valid model whose Gram matrix is near the estimate: a start for `refine`.

    `realize` sees only enough states and measurements to span the table, and the linear map that
    it finds carries over to the others, so that the cost is linear in the size of the table.
    A named backend is made to solve subproblems, with the strategy "switching".
    """
    model = _mapped(estimate, backend, seed)
    return Model.from_coordinates(normalise(model.coordinates(), model.layout), model.layout)


def _mapped(estimate: GramEstimate, backend: str | Backend | None, seed: int) -> Model:
    """Valid where it was realized, and nearly so elsewhere."""
    d, layout = estimate.dim, Layout(estimate.states, estimate.outcomes)
    F = _plausible(estimate.factor, d, layout)
    rows, outcomes = _subset(F, d, layout)
    # Only a G that known entries have shaped repays a long search. A qubit needs none.
    sweeps = 1 if d <= 2 else 5 if estimate.rank < d * d else 300 if estimate.known else 4 * d
    result = realize(
        F[rows] @ F[rows].T,
        d,
        len(rows) - sum(outcomes),
        outcomes,
        backend=backend,
        strategy="auto" if backend is None else "switching",
        tol=1e-3,
        seed=seed,
        max_sweeps=sweeps if backend is None else 10,
    )
    P = F @ np.linalg.lstsq(F[rows], result.model.coordinates())[0]
    return Model.from_coordinates(P, layout)


def starting_models(
    estimate: GramEstimate, backend: str | Backend | None, seed: int
) -> list[Model]:
    """One, or none if noise or a false assumption has left a G that `realize` finds impossible."""
    try:
        return [_mapped(estimate, backend, seed)]  # the refinement makes every start valid
    except InputError:
        resolve_backend(backend)  # raises if the fault is the backend's, and not G's
        return []


def _plausible(F: Reals, d: int, layout: Layout) -> Reals:
    """F with no traceless part much longer than that of a pure state of its trace."""
    traces = np.maximum(F[:, :1], 1e-6) * np.sqrt(d)
    directions = F[:, 1:] / traces
    longest = np.linalg.norm(directions, axis=1).max()
    return np.column_stack(
        [F[:, 0], F[:, 1:] * min(1, 1.03 * np.sqrt(1 - 1 / d) / max(longest, 1e-9))]
    )


def _subset(F: Reals, d: int, layout: Layout) -> tuple[Indices, tuple[int, ...]]:
    """The rows of the states and whole measurements to realize, and their outcome counts."""
    W, V = layout.states, len(layout.outcomes)
    if layout.size <= 100:
        return np.arange(layout.size), layout.outcomes
    states = _spanning(F[:W], np.arange(W), 3 * d * d)
    wanted = ceil(2 * d * d / max(np.mean(layout.outcomes) - 1, 1))
    measurements = _spanning(F[W:], layout.owner, min(wanted, V))
    effects = W + np.flatnonzero(np.isin(layout.owner, measurements))
    return np.r_[states, effects], tuple(layout.outcomes[v] for v in measurements)


def _spanning(rows: Reals, groups: Indices, count: int) -> Indices:
    """The groups of rows that span the rest, by pivoted QR, and `count` evenly spaced ones."""
    if count > groups[-1]:
        return np.arange(groups[-1] + 1)
    pivots = qr(rows.T, mode="r", pivoting=True, check_finite=False)[1][: rows.shape[1]]
    return np.union1d(groups[pivots], np.linspace(0, groups[-1], count).astype(np.intp))
