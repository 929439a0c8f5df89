"""Euclidean projection onto the PSD cone and onto its slices of fixed trace."""

import numpy as np

from sesam_core.model.arrays import Reals
from sesam_core.model.hermitian import compose, to_coordinates, to_matrices


def simplex(eigenvalues: Reals, traces: Reals | float) -> Reals:
    """The nearest non-negative rows with the given sums. Each row must be in ascending order."""
    excess = np.cumsum(eigenvalues[..., ::-1], axis=-1) - np.asarray(traces)[..., None]
    shift = (excess / np.arange(1, eigenvalues.shape[-1] + 1)).max(axis=-1, keepdims=True)
    projected: Reals = np.maximum(eigenvalues - shift, 0.0)
    return projected


def project(x: Reals, traces: Reals | float | None = None) -> Reals:
    """The nearest PSD matrices, of the given traces if any, in (..., d^2) coordinates."""
    w, U = np.linalg.eigh(to_matrices(x))
    return to_coordinates(compose(np.maximum(w, 0.0) if traces is None else simplex(w, traces), U))
