"""The checks that every step makes of its arguments."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sesam_core.errors import InputError
from sesam_core.estimate.likelihood import Likelihood
from sesam_core.files.counts import as_count_table
from sesam_core.model.arrays import whole
from sesam_core.model.counts import CountTable
from sesam_core.model.layout import Layout
from sesam_core.model.model import Model
from sesam_core.model.threads import one_blas_thread

Counts = ArrayLike | CountTable

MAX_FIT_DIM = 16
MAX_FIT_ENTRIES = 4_000_000
"""States plus effects, times d^2."""


@dataclass(frozen=True, slots=True)
class FitProgress:
    """The argument of the callback, after each step of the refinement."""

    dim: int
    start: int
    """Counting from 1."""
    deviance: float
    """Of the valid model that this start has reached."""


Callback = Callable[[FitProgress], object] | None


def prepare(counts: Counts) -> tuple[CountTable, Likelihood]:
    table = as_count_table(counts)
    values = np.ascontiguousarray(_checked(table), dtype=np.float64)
    return table, Likelihood(values, table.layout)


def _checked(table: CountTable) -> ArrayLike:
    """The counts of a table that a caller may have built without a reader."""
    counts = np.asarray(table.counts)
    if counts.ndim != 2 or counts.shape[1] != sum(table.outcomes):
        raise InputError(f"counts of shape {counts.shape} do not match the outcomes of the table")
    if not (np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise InputError("counts must be finite, not negative, and not all zero")
    return counts


def largest_dimension(layout: Layout) -> int:
    return min(MAX_FIT_DIM, int((MAX_FIT_ENTRIES / layout.size) ** 0.5))


def check_fit_dim(dim: object, layout: Layout) -> int:
    d, limit = whole(dim, "the dimension", 1), largest_dimension(layout)
    if d > limit:
        raise InputError(f"dimension {d} is past the limit of {limit} for a fit to this table")
    return d


def check_model(model: Model, layout: Layout, what: str) -> Model:
    """`model`, if it is a valid one with the table's layout."""
    if not isinstance(model, Model):
        raise InputError(f"{what} must be a Model, not {type(model).__name__}")
    if model.layout != layout:
        raise InputError(f"{what} has {_describe(model.layout)}, but the table {_describe(layout)}")
    if (worst := model.violations().worst) > 1e-3:
        raise InputError(f"{what} is not made of valid states and POVMs: it is off by {worst:.2g}")
    return model


def one_thread() -> AbstractContextManager[None]:
    """Threads only slow down matrices this small, and would let their number change the result."""
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be seen)

    return one_blas_thread()


def _describe(layout: Layout) -> str:
    sizes = "/".join(map(str, dict.fromkeys(layout.outcomes))) or "no"
    return f"{layout.states} states and {len(layout.outcomes)} measurements of {sizes} outcomes"
