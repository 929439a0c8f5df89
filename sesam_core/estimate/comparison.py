"""Step 6: how near the equally good models come to what was intended."""

from dataclasses import dataclass, field

import numpy as np

from sesam_core.errors import InputError
from sesam_core.estimate.gauge import depolarised, depolarising_range, nearest_equivalent, rotated
from sesam_core.estimate.inputs import Counts, check_model, one_thread, prepare
from sesam_core.estimate.refinement import finished, is_stiff
from sesam_core.estimate.spectrum import Spectrum, count_parameters, table_spectrum
from sesam_core.model.arrays import Reals
from sesam_core.model.counts import CountTable
from sesam_core.model.hermitian import compose
from sesam_core.model.model import Labels, Model, normalise


@dataclass(frozen=True, eq=False)
class TargetComparison:
    """Every figure here depends on the gauge, unless known entries have fixed it."""

    model: Model = field(repr=False)
    """The equally good model nearest to the target, in the Hilbert-Schmidt norm."""
    target: Model = field(repr=False)
    deviance: float
    fidelities: Reals
    """Of each state: (tr sqrt(sqrt(rho) sigma sqrt(rho)))^2."""
    distances: Reals
    """Of each measurement: half the sum of the operator norms of its effects' errors, up to 1.
    No state tells it from the target with a larger total variation distance."""
    fidelity_range: Reals
    """Shape (2, states): the lowest and highest seen among equally good models, each turned
    towards the target. The true range is at least this wide."""
    distance_range: Reals
    gauge_dependent: bool
    rms_difference: float
    """Between the probabilities of the model and of the target: the same in every gauge."""
    within_noise: Model | None = field(repr=False)
    """Where the rank of the table is below d^2, the most likely model spends the rest on fitting
    noise. This one is less likely, but no less than the truth would be, and nearer the target."""


def compare_to_target(counts: Counts, model: Model, target: Model) -> TargetComparison:
    """Move a fitted model as near to the target as an equal deviance allows, and compare."""
    table, likelihood = prepare(counts)
    d = check_model(model, table.layout, "the model").dim
    target = matched_target(target, table, d)
    with one_thread():
        return comparison(table, table_spectrum(likelihood, table.has_shots, d), model, target)


def matched_target(target: Model, table: CountTable, dim: int | None) -> Model:
    """The target in the table's order: by label if it has the same labels, else as it stands."""
    if isinstance(target, Model) and target.labels is not None:
        ours, theirs = _keys(table.labels, table.outcomes), _keys(target.labels, target.outcomes)
        states, effects = (_order(a, b) for a, b in zip(ours, theirs, strict=True))
        outcomes = target.outcomes if effects is None else table.outcomes
        target = Model(
            target.states[states or slice(None)], target.effects[effects or slice(None)], outcomes
        )
    check_model(target, table.layout, "the target")
    if dim not in (None, target.dim):
        raise InputError(f"the target has dimension {target.dim}, but the fit is to have {dim}")
    return Model.from_coordinates(normalise(target.coordinates(), table.layout), table.layout)


def _keys(labels: Labels, outcomes: tuple[int, ...]) -> tuple[list[object], list[object]]:
    owners = [name for name, K in zip(labels.measurements, outcomes, strict=True) for _ in range(K)]
    return list(labels.states), list(zip(owners, labels.outcomes, strict=True))


def _order(ours: list[object], theirs: list[object]) -> list[int] | None:
    places = {key: i for i, key in enumerate(theirs)}
    if len(places) < len(theirs) or not all(key in places for key in ours):
        return None
    return [places[key] for key in ours]


def comparison(
    table: CountTable,
    spectrum: Spectrum,
    model: Model,
    target: Model,
    *,
    turn_only: bool = False,
    unique: bool = False,
) -> TargetComparison:
    """`turn_only` keeps the Gram matrix, which known entries have shaped, or made `unique`."""
    likelihood, T = spectrum.likelihood, target.coordinates()
    turned = likelihood.near(rotated(model.coordinates(), T), 0.0)
    point = turned if turn_only else nearest_equivalent(likelihood, model, T, is_stiff(spectrum))
    nearest, deviance = finished(table, likelihood, point)
    others = [nearest]
    for member in () if unique else (nearest, finished(table, likelihood, turned)[0]):
        others += [depolarised(member, x) for x in np.linspace(*depolarising_range(member), 5)]
    f = np.array([fidelities(other, target) for other in others])
    t = np.array([distances(other, target) for other in others])
    f_range, t_range = (np.stack([x.min(axis=0), x.max(axis=0)]) for x in (f, t))
    rms = float(np.sqrt(np.mean((nearest.probabilities() - target.probabilities()) ** 2)))
    modest = None
    if table.has_shots and spectrum.rank < model.dim**2 and not turn_only:
        # The true model's deviance exceeds the best by about the parameters that were fitted.
        cells, _, dof = count_parameters(likelihood, model.dim)
        point = nearest_equivalent(likelihood, nearest, T, is_stiff(spectrum), cells - dof)
        modest = finished(table, likelihood, point)[0]
    return TargetComparison(
        nearest, target, deviance, f[0], t[0], f_range, t_range, not unique, rms, modest
    )


def fidelities(model: Model, target: Model) -> Reals:
    def roots(states: np.ndarray) -> np.ndarray:
        w, U = np.linalg.eigh(states)
        return compose(np.sqrt(np.where(w > 1e-14, w, 0.0)), U)

    overlaps = np.linalg.svd(roots(model.states) @ roots(target.states), compute_uv=False)
    return np.asarray(np.minimum(overlaps.sum(axis=1) ** 2, 1.0))


def distances(model: Model, target: Model) -> Reals:
    norms = abs(np.linalg.eigvalsh(model.effects - target.effects)).max(axis=1)
    return np.minimum(np.add.reduceat(norms, model.layout.starts) / 2, 1.0)
