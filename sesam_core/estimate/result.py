"""What `fit` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sesam_core.estimate.comparison import TargetComparison
from sesam_core.estimate.dimension import DimensionChoice, Finding, assess
from sesam_core.estimate.gauge import depolarised, depolarising_range
from sesam_core.estimate.gram import GramEstimate
from sesam_core.estimate.judgement import Judgement
from sesam_core.estimate.knowledge import Entries
from sesam_core.estimate.refinement import Refinement
from sesam_core.estimate.spectrum import Spectrum
from sesam_core.model.arrays import Complexes, Reals
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Model


@dataclass(frozen=True, eq=False)
class Intervals:
    """95% bootstrap intervals, each of shape (2, ...): the lower ends, then the upper."""

    resamples: int
    failures: tuple[str, ...]
    """Why each resample that is left out failed."""
    widening: float
    """The factor applied for noise above shot noise; else 1."""
    probabilities: Reals = field(repr=False)
    fidelities: Reals | None = field(repr=False)
    """With a target. These are statistical errors in one gauge, and leave out its freedom."""
    distances: Reals | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class Fit:
    """A valid model of the counts, with what the data do and do not fix."""

    model: Model = field(repr=False)
    table: CountTable = field(repr=False)
    judgement: Judgement
    dimension: DimensionChoice | None = field(repr=False)
    """None if the dimension was given."""
    estimate: GramEstimate
    refinement: Refinement = field(repr=False)
    comparison: TargetComparison | None = field(repr=False)
    intervals: Intervals | None
    seed: int
    notes: tuple[str, ...]
    """How the table was read, and any step that did not go as asked."""
    _spectrum: Spectrum = field(repr=False)
    _entries: Entries = field(repr=False)

    @property
    def dim(self) -> int:
        return self.model.dim

    @property
    def states(self) -> Complexes:
        return self.model.states

    @property
    def effects(self) -> Complexes:
        return self.model.effects

    @property
    def outcomes(self) -> tuple[int, ...]:
        return self.model.outcomes

    @property
    def deviance(self) -> float:
        return self.judgement.deviance

    @cached_property
    def finding(self) -> Finding:
        """What the misfit of this model is made of."""
        return assess(self._spectrum, self.model, self.judgement)

    @cached_property
    def contrast(self) -> float:
        """The largest swing of an outcome's probability over the states, for the median
        measurement. It does not depend on the gauge."""
        swings = np.ptp(self.model.probabilities(), axis=0)
        return float(np.median(np.maximum.reduceat(swings, self.model.layout.starts)))

    @cached_property
    def purity_range(self) -> tuple[float, float]:
        """The states' mean purity is anywhere in this range, at least, unless G is unique."""
        models = [self.model]
        for member in () if self.estimate.known else (self.model, self.refinement.model):
            models += [depolarised(member, x) for x in depolarising_range(member)]
        purities = [float(np.sum(abs(m.states) ** 2)) / len(m.states) for m in models]
        return min(purities), max(purities)

    @cached_property
    def known_misfit(self) -> float | None:
        """The root mean square by which the model misses the known entries, if there are any."""
        residuals = self._entries.residuals(self.model.coordinates())
        return float(np.sqrt(np.mean(residuals**2))) if len(residuals) else None

    @cached_property
    def verdict(self) -> tuple[str, ...]:
        """The result in plain words, a paragraph at a time."""
        from sesam_core.estimate.verdict import paragraphs  # which reads this class

        return tuple(paragraphs(self, self._spectrum))
