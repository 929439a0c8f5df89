"""Bootstrap intervals, by refitting tables drawn around the fitted model."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from multiprocessing import get_context
from signal import SIG_IGN, SIGINT, signal

import numpy as np
from scipy.special import stdtrit

from sesam_core.errors import InputError
from sesam_core.estimate.comparison import distances, fidelities
from sesam_core.estimate.gauge import honouring, nearest_equivalent, rotated
from sesam_core.estimate.inputs import one_thread
from sesam_core.estimate.knowledge import Entries
from sesam_core.estimate.likelihood import Likelihood, cell_totals
from sesam_core.estimate.refinement import finished, is_stiff, minimise
from sesam_core.estimate.result import Fit, Intervals
from sesam_core.estimate.spectrum import table_spectrum
from sesam_core.model.arrays import Reals, whole
from sesam_core.model.counts import CountTable
from sesam_core.model.model import Model

MIN_RESAMPLES, MAX_RESAMPLES = 10, 100_000


def check_resampling(resamples: int, workers: int) -> None:
    whole(workers, "the number of workers", 1)
    if whole(resamples, "the number of resamples", MIN_RESAMPLES) > MAX_RESAMPLES:
        raise InputError(f"{resamples:,} resamples are past the limit of {MAX_RESAMPLES:,}")


def bootstrap_fit(
    fit: Fit, resamples: int, *, workers: int = 1, callback: Callable[[int], object] | None = None
) -> Fit:
    """The fit with its `intervals`, or with a note that says why it can have none.

    Each interval is the estimate plus or minus Student's t times the root mean square error of
    the resamples. That counts the bias that positivity causes, and needs few resamples.
    `callback` gets the number done.
    """
    check_resampling(resamples, workers)
    table, judgement = fit.table, fit.judgement
    if not table.has_shots and not judgement.dof:
        return _noted(
            fit, "No intervals: with no shots and no degree of freedom, noise is unknown."
        )
    target = fit.comparison.target if fit.comparison else None
    inflation = np.sqrt(judgement.cells / max(judgement.expected, 1))
    job = _Job(table, fit.model, target, fit._entries, is_stiff(fit._spectrum), inflation, fit.seed)
    centre = job.figures(fit.model)
    squares, failures = np.zeros_like(centre), []
    for number, outcome in enumerate(_outcomes(job, resamples, workers), 1):
        if isinstance(outcome, str):
            failures.append(f"resample {number}: {outcome}")
        else:
            squares += (outcome - centre) ** 2
        if callback is not None:
            callback(number)
    good = resamples - len(failures)
    if 2 * good < resamples:
        return _noted(fit, f"No intervals: {len(failures)} of {resamples} failed ({failures[0]}).")
    excess = table.has_shots and judgement.dof > 0 and not judgement.consistent
    widening = float(np.sqrt(judgement.deviance / max(judgement.expected, 1))) if excess else 1.0
    half = widening * stdtrit(good, 0.975) * np.sqrt(squares / good)
    ends = np.stack([centre - half, centre + half]).clip(0)
    p, f, t = np.split(ends, np.cumsum([table.counts.size, len(table.counts)]), axis=1)
    p = np.minimum(p, 1).reshape(2, *table.counts.shape)
    compared = (None, None) if target is None else (np.minimum(f, 1), t)
    return replace(fit, intervals=Intervals(resamples, tuple(failures), widening, p, *compared))


def _noted(fit: Fit, note: str) -> Fit:
    return replace(fit, notes=(*fit.notes, note))


@dataclass(frozen=True, eq=False)
class _Job:
    table: CountTable
    model: Model
    target: Model | None
    entries: Entries
    stiff: bool
    inflation: float
    """Restores to the residuals of intensities the noise that the fit absorbed."""
    seed: int

    def __call__(self, number: int) -> Reals | str:
        """The figures of one resample, or why it failed."""
        try:
            with one_thread():
                figures = self.figures(self._refit(np.random.default_rng([self.seed, 0, number])))
        except (ArithmeticError, ValueError, MemoryError) as error:
            return f"{type(error).__name__}: {error}"
        return figures if np.isfinite(figures).all() else "the refitted model is not finite"

    def figures(self, model: Model) -> Reals:
        parts = [model.probabilities().ravel()]
        if self.target is not None:
            parts += [fidelities(model, self.target), distances(model, self.target)]
        return np.concatenate(parts)

    def _refit(self, rng: np.random.Generator) -> Model:
        table, d = self.table, self.model.dim
        likelihood = Likelihood(self._draw(rng), table.layout)
        point = minimise(likelihood, likelihood.near(self.model.coordinates(), 1e-3), self.stiff)
        model = finished(table, likelihood, point)[0]
        if self.target is None:
            return model
        T = self.target.coordinates()
        if len(self.entries.values):
            point = honouring(table_spectrum(likelihood, table.has_shots, d), model, self.entries)
            return Model.from_coordinates(rotated(point.coordinates, T), table.layout)
        return finished(table, likelihood, nearest_equivalent(likelihood, model, T, self.stiff))[0]

    def _draw(self, rng: np.random.Generator) -> Reals:
        layout, counts = self.table.layout, self.table.counts
        p, N = self.model.probabilities().clip(0), cell_totals(counts, layout)
        if not self.table.has_shots:  # the residuals stand in for the noise, with random signs
            signs = rng.choice([-1.0, 1.0], (layout.states, len(layout.outcomes)))[:, layout.owner]
            return np.asarray(np.maximum(N * p + self.inflation * signs * (counts - N * p), 0.0))
        p /= cell_totals(p, layout)
        shots = np.ceil(N - 1e-6).astype(np.int64)
        blocks = zip(layout.starts, layout.outcomes, strict=True)
        drawn = [rng.multinomial(shots[:, e], p[:, e : e + K]) for e, K in blocks]
        return np.hstack(drawn).astype(np.float64)


def _outcomes(job: _Job, resamples: int, workers: int) -> Iterator[Reals | str]:
    """In the order of the resamples, so that sums do not depend on who finishes first."""
    if workers == 1:
        yield from map(job, range(resamples))
        return
    # Workers ignore Ctrl-C: the parent alone answers it, by cancelling what has not begun.
    workers = min(workers, resamples)
    pool = ProcessPoolExecutor(workers, get_context("spawn"), signal, (SIGINT, SIG_IGN))
    try:
        yield from pool.map(job, range(resamples))
    except BrokenProcessPool as error:
        raise InputError(
            "a bootstrap worker died: use fewer workers if memory is short, and in a script call "
            'fit under `if __name__ == "__main__":`'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)
