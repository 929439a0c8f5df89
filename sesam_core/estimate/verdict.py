"""A fit in plain words. Each sentence follows from a general rule on the fit's own figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sesam_core.estimate.comparison import distances, fidelities
from sesam_core.estimate.dimension import Finding
from sesam_core.estimate.spectrum import Spectrum

if TYPE_CHECKING:
    from sesam_core.estimate.result import Fit


def paragraphs(fit: Fit, spectrum: Spectrum) -> Iterator[str]:
    """The first is the headline."""
    for sentences in (
        _headline(fit),
        _misfit(fit),
        _coverage(fit, spectrum),
        _contrast(fit, spectrum),
        _gauge(fit),
        _target(fit),
        _search(fit),
    ):
        if text := " ".join(sentences):
            yield text


def _system(d: int) -> str:
    return {2: "a qubit (dimension 2)", 3: "a qutrit (dimension 3)"}.get(d, f"dimension {d}")


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _headline(fit: Fit) -> Iterator[str]:
    choice, system = fit.dimension, _system(fit.dim)
    if choice is not None and choice.finding in (Finding.SHOT_NOISE, Finding.OTHER_NOISE):
        if choice.dim == 1:
            yield "Dimension 1 explains the data: no measurement tells the states apart."
            return
        yield f"{_system(choice.dim).capitalize()} explains the data, and nothing smaller does."
    elif fit.finding is Finding.MISFIT:
        yield f"{system.capitalize()} does not explain the data."
        yield (
            "Leave out --dim to find one that does."
            if choice is None
            else "Nor does any smaller one, and no larger one can be fitted."
        )
    elif fit.finding is not Finding.UNTESTED:
        yield f"{system.capitalize()}, as given, explains the data."
    elif choice is None:
        yield f"The table is too small to test {system}."
    else:
        yield "The table is too small to tell the dimension."
        if choice.dim > 1:
            yield f"It is at least {choice.dim}: no smaller model was found to fit."


def _misfit(fit: Fit) -> Iterator[str]:
    j, W, D = fit.judgement, len(fit.states), fit.dim**2
    if not fit.table.has_shots:
        yield (
            "These are intensities or bare frequencies, so shot-noise statistics do not apply and "
            f"there is no N-sigma. The model misses the frequencies by {j.rms_residual:.2g} (rms)."
        )
    if not j.dof:
        M = sum(fit.outcomes) - len(fit.outcomes)
        lacking = [_counted(W, "state")] * (W <= D) + [_counted(M, "independent outcome")] * (M < D)
        subject = " and ".join(lacking) or "The cells that were run"
        verb = "is" if subject.startswith("1 ") and len(lacking) == 1 else "are"
        yield (
            f"{subject} {verb} too few: the model has {_counted(j.parameters, 'parameter')} and "
            f"the data {_counted(j.cells, 'independent value')}, so "
            f"{'a good' if fit.finding is Finding.MISFIT else 'the'} fit tests nothing. A test of "
            f"dimension {fit.dim} takes at least {D + 1} states and "
            f"{_counted(D, 'independent outcome')}."
        )
    elif j.n_sigma is not None and j.adjusted_sigma is not None:
        yield (
            f"The deviance is {j.deviance:,.1f} with {j.dof:,} degrees of freedom: "
            f"{'a misfit of ' * (j.n_sigma > 0)}{j.n_sigma:,.1f} sigma."
        )
        if j.consistent and j.n_sigma > 2 and j.n_sigma - j.adjusted_sigma > 0.5:
            yield (
                "Allowing for few counts and for states or effects at the edge of positivity, it "
                f"is {j.adjusted_sigma:.1f} sigma."
            )
        if fit.finding is Finding.SHOT_NOISE:
            yield "Shot noise explains it."
        elif fit.finding is Finding.OTHER_NOISE:
            yield (
                f"That is {j.deviance / j.expected:.3g} times what shot noise gives, but the "
                "excess is spread like noise, as from drift, and points to no further dimension."
            )


def _coverage(fit: Fit, spectrum: Spectrum) -> Iterator[str]:
    d, rank, K = fit.dim, spectrum.rank, max(fit.outcomes)
    layout, run = fit.table.layout, spectrum.likelihood.totals > 0
    if fit.finding in (Finding.SHOT_NOISE, Finding.OTHER_NOISE) and 1 < rank < d * d:
        curve = spectrum.on_curve()
        if curve:
            yield "The states lie along a curve."
        yield (
            f"Only {rank} of the {d * d} directions of dimension {d} show above the noise, so the "
            f"{'states' if curve else 'states or the measurements'} do not explore the whole space."
        )
        needed = d if fit.dimension is None else fit.dimension.dim
        if fit.dimension is not None and needed < K:
            yield (
                f"{needed} dimensions suffice although the measurements have {K} outcomes: the "
                f"system may well have {K} or more, and these data do not explore them all."
            )
        elif fit.dimension is None and rank <= (d - 1) ** 2:
            yield "A smaller dimension may suffice: leave out --dim to see."
    labels = fit.table.labels
    unrun = [labels.states[w] for w in np.flatnonzero(~run.any(axis=1))]
    unrun += [labels.measurements[v] for v in np.flatnonzero(~run[:, layout.starts].any(axis=0))]
    if unrun:
        names = ", ".join(map(repr, unrun[:5])) + ", ..." * (len(unrun) > 5)
        yield f"There are no counts at all for {names}: those matrices are arbitrary."


def _contrast(fit: Fit, spectrum: Spectrum) -> Iterator[str]:
    low, high = fit.purity_range
    if high - low < 0.02 or spectrum.rank < fit.dim**2 or fit.finding is Finding.MISFIT:
        return
    yield (
        f"The contrast is about {fit.contrast:.1f} (the swing of an outcome's probability over "
        "the states), and the data cannot say whether the states or the measurements are to "
        f"blame: equally good models put the states' mean purity anywhere from {low:.2f} to "
        f"{high:.2f}, at least."
    )


def _gauge(fit: Fit) -> Iterator[str]:
    yield fit.estimate.explanation
    if fit.known_misfit is not None:
        yield (
            "Of the equally good models, this is the nearest found to the known entries; it misses "
            f"them by {fit.known_misfit:.2g} (rms)."
        )
        if fit.known_misfit > 0.03:
            yield "Unless noise is that large, they are not quite true of this experiment."
    elif fit.comparison is not None:
        yield "Of the equally good models, this is the nearest found to the target."
    elif not fit.estimate.unique:
        start = (
            "an even split of any lost contrast" if fit.refinement.best == 0 else "another start"
        )
        yield f"Of the equally good models, this is the one that was reached from {start}."
    if (cost := fit.deviance - fit.refinement.deviance) > 0.06:
        yield f"A distant model has a deviance lower by {cost:.2g}, which is not significant."
    if not fit.estimate.unique:
        yield "Its predicted probabilities do not depend on that choice; its matrices do."


def _target(fit: Fit) -> Iterator[str]:
    if (compared := fit.comparison) is None:
        return
    yield (
        f"The probabilities differ from the target's by {compared.rms_difference:.2g} (rms), in "
        f"any gauge. The states have a mean fidelity of {compared.fidelities.mean():.4f} to it, "
        f"and the measurements a mean distance of {compared.distances.mean():.4f}."
    )
    if not compared.gauge_dependent:
        yield "These two hold only as far as the known entries do."
        return
    yield "These two depend on the gauge, and the data do not fix them."
    f, t = compared.fidelity_range.mean(axis=1), compared.distance_range.mean(axis=1)
    if (modest := compared.within_noise) is not None:
        yield (
            "They also suffer from the parts of the model that are fitted to noise: a less likely "
            "model that shot noise still allows has "
            f"{fidelities(modest, compared.target).mean():.4f} and "
            f"{distances(modest, compared.target).mean():.4f}."
        )
    elif max(f[1] - f[0], t[1] - t[0]) > 1e-3:
        yield (
            f"Equally good models give at least the ranges {f[0]:.3f} to {f[1]:.3f} and "
            f"{t[0]:.3f} to {t[1]:.3f}."
        )


def _search(fit: Fit) -> Iterator[str]:
    starts, agreeing = len(fit.refinement.starts), fit.refinement.agreeing
    if agreeing < starts:
        yield (
            f"The likelihood has local optima: {agreeing} of {starts} starts reached the best "
            "deviance." + " A better one may exist; try more with --starts." * (agreeing < 3)
        )
    if (intervals := fit.intervals) is not None:
        if intervals.failures:
            yield (
                f"{len(intervals.failures)} of {intervals.resamples} resamples failed and were "
                f"left out of the intervals ({intervals.failures[0]})."
            )
        if intervals.widening > 1:
            yield f"The intervals are widened by {intervals.widening:.3g} for the excess noise."
