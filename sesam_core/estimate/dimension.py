"""Step 1: the smallest dimension that explains the table."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

import numpy as np

from sesam_core.estimate.gram import gram_from_spectrum
from sesam_core.estimate.inputs import Callback, Counts, largest_dimension, one_thread, prepare
from sesam_core.estimate.judgement import Judgement, judge_model
from sesam_core.estimate.knowledge import known_entries
from sesam_core.estimate.likelihood import Likelihood
from sesam_core.estimate.realization import starting_models
from sesam_core.estimate.refinement import Refinement, search
from sesam_core.estimate.spectrum import Spectrum, table_spectrum
from sesam_core.model.arrays import whole
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Model


class Finding(StrEnum):
    """What is left over when a candidate dimension is fitted."""

    SHOT_NOISE = "shot noise"
    OTHER_NOISE = "other noise"
    """More than shot noise, or of unknown size, but with no sign of a further dimension."""
    UNTESTED = "untested"
    """The model fits, but it has as many parameters as the table has frequencies."""
    MISFIT = "misfit"


@dataclass(frozen=True, eq=False)
class Candidate:
    """The evidence for one dimension, from a short search: a longer one may lower the deviance."""

    dim: int
    finding: Finding
    judgement: Judgement
    model: Model = field(repr=False)


@dataclass(frozen=True, eq=False)
class DimensionChoice:
    dim: int
    finding: Finding
    """With UNTESTED or MISFIT, `dim` is only a lower bound."""
    candidates: tuple[Candidate, ...]
    """From 1 to `dim`, and the next one if the table can test it."""


def select_dimension(
    counts: Counts, *, seed: int = 0, callback: Callback = None
) -> DimensionChoice:
    """Fit d = 1, 2, ... until what is left over is noise."""
    table, likelihood = prepare(counts)
    with one_thread():
        return scan(table, likelihood, whole(seed, "the seed", 0), callback)


def scan(
    table: CountTable, likelihood: Likelihood, seed: int, callback: Callback
) -> DimensionChoice:
    candidates: list[Candidate] = []
    chosen: Candidate | None = None
    for d in range(1, largest_dimension(table.layout) + 1):
        spectrum = table_spectrum(likelihood, table.has_shots, d)
        if chosen is not None and not spectrum.dof:
            break
        candidates.append(_candidate(table, spectrum, seed, callback, matters=chosen is None))
        if chosen is not None:
            break
        if candidates[-1].finding is not Finding.MISFIT:
            chosen = candidates[-1]
    chosen = chosen or candidates[-1]
    return DimensionChoice(chosen.dim, chosen.finding, tuple(candidates))


def _candidate(
    table: CountTable, spectrum: Spectrum, seed: int, callback: Callback, matters: bool
) -> Candidate:
    d = spectrum.dim
    rng = np.random.default_rng([seed, d])
    attempt = partial(search, table, spectrum, rng=rng, callback=callback)

    def judged(refined: Refinement) -> Candidate:
        judgement = judge_model(table, spectrum.likelihood, refined.model)
        return Candidate(d, assess(spectrum, refined.model, judgement), judgement, refined.model)

    estimate = gram_from_spectrum(spectrum, known_entries(table, d, None, None))
    candidate = judged(attempt(starting_models(estimate, None, seed), 1, rough=True))
    # Neither haste nor a local optimum may reject a dimension that the rank of the table allows.
    if matters and d > 1 and _rank_allows(spectrum):
        for level in (0.8, 0.0) if spectrum.dof else (0.8,):
            if candidate.finding is Finding.MISFIT:
                enough = level * spectrum.true_deviance
                refined = attempt([candidate.model], None, good_enough=enough)
                candidate = judged(refined)
                if refined.deviance > enough:
                    break  # the search has run its whole course
    return candidate


def assess(spectrum: Spectrum, model: Model, judgement: Judgement) -> Finding:
    """What the misfit of the best model of this dimension is made of."""
    residuals = spectrum.weigh(spectrum.likelihood.frequencies - model.probabilities())
    left, variation = float(np.sum(residuals**2)), float(spectrum.values @ spectrum.values)
    if not judgement.dof:
        fits = judgement.consistent if spectrum.has_shots else left <= 1e-4 * variation + 1e-12
        return Finding.UNTESTED if fits else Finding.MISFIT
    if judgement.consistent:
        # With a shot or two in each cell the deviance has no power, but a long tail still has.
        totals = spectrum.likelihood.totals
        sparse = np.median(totals[totals > 0]) < 10 and len(spectrum.tail) >= 20
        return Finding.MISFIT if sparse and _structured(spectrum) else Finding.SHOT_NOISE
    if not spectrum.has_shots and left <= 1e-6 * variation + 1e-12:
        return Finding.OTHER_NOISE  # exact probabilities, up to the solver's tolerance
    # The tail is what any model of this rank leaves. Far more than that, and positivity is
    # in the way. The deviance weighs intensities as if they were counts, hence the wider margin.
    tail = float(spectrum.tail @ spectrum.tail) * max(judgement.expected / judgement.dof, 1)
    margin = (1.3 if spectrum.has_shots else 4) * (1 + 4 / np.sqrt(judgement.dof))
    noise = left <= margin * tail and _tail_is_noise(spectrum)
    return Finding.OTHER_NOISE if noise else Finding.MISFIT


def _rank_allows(spectrum: Spectrum) -> bool:
    near_shot_noise = spectrum.has_shots and spectrum.variance < 1.5 * spectrum.shot_variance
    return (
        not spectrum.dof or near_shot_noise or not spectrum.tail.any() or _tail_is_noise(spectrum)
    )


def _tail_is_noise(spectrum: Spectrum) -> bool:
    """Whether the singular values past d^2 look like noise of any level.

    They must be spread as those of noise are. A short tail is always spread so, and the flat
    spectrum of a much larger system can be, so it must also be small beside what is explained.
    """
    tail, values = spectrum.tail, spectrum.values
    if not tail.any():
        return True
    if _structured(spectrum):
        return False
    above = values[values > 1.5 * tail[0]]
    gap = above[-1] / tail[0] if len(above) else 0.0
    if len(tail) < 8:
        return bool(gap >= 10 or (gap >= 3 and len(above) == spectrum.dim**2 - 1 and len(tail) > 2))
    return bool(gap >= 3 or tail @ tail < 0.02 * (values @ values) or len(tail) >= 50)


def _structured(spectrum: Spectrum) -> bool:
    """Whether the tail is more concentrated than noise: by 10%, and three standard deviations."""
    W, M = spectrum.centred.shape
    sides = W + M - len(spectrum.likelihood.layout.outcomes) - 2 * spectrum.dim**2
    return spectrum.structure() > 1.1 + 6 / max(sides, 1)
