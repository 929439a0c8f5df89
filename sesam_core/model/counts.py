"""A table of counts, as the readers give it and the estimator takes it."""

from dataclasses import dataclass

from sesam_core.model.arrays import Reals
from sesam_core.model.layout import Layout
from sesam_core.model.model import Labels


@dataclass(frozen=True, eq=False)
class CountTable:
    """How often each outcome followed each state.

    `counts` has a row for each state and a column for each effect, measurement by measurement.
    A pair of state and measurement that was never run is all zeros.
    """

    counts: Reals
    outcomes: tuple[int, ...]
    labels: Labels
    has_shots: bool = True
    """False for intensities or bare frequencies, to which shot-noise statistics do not apply."""
    notes: tuple[str, ...] = ()
    """How the reader understood the file, where the user should know."""

    @property
    def layout(self) -> Layout:
        return Layout(len(self.counts), self.outcomes)
