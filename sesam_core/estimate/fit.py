"""From counts to a model: the six steps in turn."""

import numpy as np

from sesam_core.backends.interface import Backend
from sesam_core.backends.registry import resolve_backend
from sesam_core.estimate.comparison import comparison, matched_target
from sesam_core.estimate.dimension import DimensionChoice, scan
from sesam_core.estimate.gauge import honouring
from sesam_core.estimate.gram import gram_from_spectrum
from sesam_core.estimate.inputs import Callback, Counts, check_fit_dim, one_thread, prepare
from sesam_core.estimate.judgement import judge_model
from sesam_core.estimate.knowledge import Known, known_entries, smallest_dimension
from sesam_core.estimate.realization import starting_models
from sesam_core.estimate.refinement import check_starts, finished, search
from sesam_core.estimate.resampling import bootstrap_fit, check_resampling
from sesam_core.estimate.result import Fit
from sesam_core.estimate.spectrum import table_spectrum
from sesam_core.files.counts import as_count_table
from sesam_core.model.arrays import whole
from sesam_core.model.model import Model

__all__ = ["Fit", "fit"]


def fit(
    counts: Counts,
    dim: int | None = None,
    seed: int = 0,
    *,
    shots: int | None = None,
    outcomes: int | tuple[int, ...] | None = None,
    assume: str | None = None,
    known: Known | None = None,
    target: Model | None = None,
    bootstrap: int = 0,
    workers: int = 1,
    starts: int | None = None,
    backend: str | Backend | None = None,
    callback: Callback = None,
) -> Fit:
    """Find the dimension, states and measurements that best explain a table of counts.

    Args:
        counts: An array (states, measurements, outcomes) with NaN for a missing cell, or a table
            from `read_counts`. Values that are not whole are intensities, unless `shots` is given.
        dim: The dimension. None takes the smallest that explains the data.
        seed: Equal seeds give equal results, with any number of workers.
        shots: Turns frequencies into counts.
        outcomes: The outcomes of each measurement, for an array (states, columns).
        assume: "projective" chooses, among equally good models, by that assumption.
        known: Entries of the Gram matrix to choose by, as {(first, second): value}. A row is
            its index, a state's label or "measurement:outcome".
        target: The intended model. The result is the equally good one nearest to it.
        bootstrap: The number of resamples for 95% intervals; at least 10.
        workers: Processes for the resamples. Above 1, a script needs a `__main__` guard.
        starts: The number of starts of the refinement. None adapts it to the table.
        backend: Solves the subproblems of the step that realizes the Gram matrix.
        callback: Called with a `FitProgress` after each step of the refinement.

    Raises:
        InputError: The table or an argument cannot be used.
        BackendError: The backend is unavailable or keeps failing.
    """
    table, likelihood = prepare(as_count_table(counts, shots=shots, outcomes=outcomes))
    layout, notes, seed = table.layout, list(table.notes), whole(seed, "the seed", 0)
    d = None if dim is None else check_fit_dim(dim, layout)
    smallest = check_fit_dim(smallest_dimension(layout, assume), layout)
    entries = known_entries(table, d or smallest, assume, known)
    target = None if target is None else matched_target(target, table, d)
    check_starts(starts)
    if whole(bootstrap, "the number of resamples", 0):
        check_resampling(bootstrap, workers)
    if isinstance(backend, str):
        resolve_backend(backend)[0].close()  # refuse a wrong name before the work

    with one_thread():
        choice = None
        if d is None:
            choice = scan(table, likelihood, seed, callback)
            d = check_fit_dim(_dimension(choice, smallest, target, notes), layout)
            entries = known_entries(table, d, assume, known)
        spectrum = table_spectrum(likelihood, table.has_shots, d)
        estimate = gram_from_spectrum(spectrum, entries)
        given = starting_models(estimate, backend, seed)
        if not given:
            notes.append("No model is near the linear estimate of G, so it gave no start.")
        given += [c.model for c in (choice.candidates if choice else ()) if c.dim == d]
        refined = search(table, spectrum, given, starts, np.random.default_rng(seed), callback)
        model, compared = refined.model, None
        if estimate.known:
            model = finished(table, likelihood, honouring(spectrum, model, entries))[0]
        if target is not None and target.dim == d:
            turn_only, unique = estimate.known > 0, estimate.unique
            compared = comparison(
                table, spectrum, model, target, turn_only=turn_only, unique=unique
            )
            model = compared.model
        judgement = judge_model(table, likelihood, model)
    result = Fit(
        model=model,
        table=table,
        judgement=judgement,
        dimension=choice,
        estimate=estimate,
        refinement=refined,
        comparison=compared,
        intervals=None,
        seed=seed,
        notes=tuple(notes),
        _spectrum=spectrum,
        _entries=entries,
    )
    return bootstrap_fit(result, bootstrap, workers=workers) if bootstrap else result


def _dimension(
    choice: DimensionChoice, smallest: int, target: Model | None, notes: list[str]
) -> int:
    """The dimension that the data need, unless the assumption or the target needs more."""
    d = max(choice.dim, smallest)
    if target is not None and target.dim < d:
        notes.append(
            f"The target has dimension {target.dim}, which does not explain the data, so no "
            f"comparison was made. To compare all the same, give --dim {target.dim}."
        )
    elif target is not None and target.dim > d:
        notes.append(f"The model is given in the target's dimension, {target.dim}.")
        return target.dim
    if d > choice.dim:
        notes.append(f"The model is given in dimension {d}, which projective measurements need.")
    return d
