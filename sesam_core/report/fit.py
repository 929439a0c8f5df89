"""The page of a fit: the verdict first, then the evidence."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sesam_core.estimate.dimension import Finding
from sesam_core.estimate.result import Fit
from sesam_core.files.atomic import PathLike
from sesam_core.model.arrays import Reals
from sesam_core.report import fit_plots as plots
from sesam_core.report.fit_summary import candidate_rows, cell_rows
from sesam_core.report.page import Block, Note, Page, Plot, Section, Table, write_page

MAX_ROWS = 500
MARK = "\N{DAGGER}"


def write_fit_report(path: PathLike, fit: Fit, *, title: str = "a table of counts") -> None:
    """Write one HTML page that needs no other file and no network."""
    layout, totals = fit.table.layout, fit._spectrum.likelihood.totals
    low, high = totals[totals > 0].min(), totals.max()
    shots = f"{low:,.0f} shots each" if high - low < 0.5 else f"{low:,.0f} to {high:,.0f} shots"
    subtitle = (
        f"{layout.states:,} states, {len(layout.outcomes):,} measurements, "
        f"{shots if fit.table.has_shots else 'no shot numbers'}; seed {fit.seed}"
    )
    sections = [
        Section("Verdict", list(_verdict(fit))),
        Section("Dimension", list(_dimension(fit))),
        Section("Residuals", list(_residuals(fit))),
        Section("Model", list(_model(fit))),
        Section("Tables", list(_tables(fit))),
    ]
    write_page(Path(path), Page(f"Fit of {title}", subtitle, sections))


def _verdict(fit: Fit) -> Iterator[Block]:
    headline, *rest = fit.verdict
    explained = fit.finding in (Finding.SHOT_NOISE, Finding.OTHER_NOISE)
    yield Note(headline, "good" if explained else "warning")
    yield from rest
    yield from map(Note, fit.notes)


def _dimension(fit: Fit) -> Iterator[Block]:
    yield Plot(
        plots.singular_values(fit._spectrum),
        "Singular values of the table of frequencies, less its mean and weighted to even out "
        "shot noise. Dimension d allows a rank of d\N{SUPERSCRIPT TWO}; all beyond must be noise.",
    )
    if fit.dimension is not None:
        yield Table(
            *candidate_rows(fit),
            "The candidates. All but the fitted one had a short search, so their deviances are "
            "upper bounds. The adjusted N-sigma allows for few counts and for positivity; rms is "
            "that of frequency less probability. A larger dimension also fits some of the noise.",
        )


def _residuals(fit: Fit) -> Iterator[Block]:
    residuals = fit.judgement.residuals
    caption = "Observed less predicted, for every cell. Stripes or patches point to a cause."
    if fit.table.has_shots:
        caption += " The curve is shot noise; fitted parameters make the residuals narrower."
    if np.isnan(residuals).any():
        caption += " Grey cells were not run."
    if max(residuals.shape) > plots.MAX_PIXELS:
        caption += " Where cells share a pixel, it shows the worst."
    yield Plot(plots.residual_map(fit.table, residuals), caption)
    yield Table(*cell_rows(fit), "The worst cells, one for each state and measurement.", 3)


def _effect_names(fit: Fit) -> list[str]:
    labels, owner = fit.table.labels, fit.table.layout.owner
    return [f"{labels.measurements[v]}:{k}" for v, k in zip(owner, labels.outcomes, strict=True)]


def _model(fit: Fit) -> Iterator[Block]:
    target = fit.comparison.target if fit.comparison else None
    frame = (
        "The axes are the target's." if target else "The basis, and a mirror image, are arbitrary."
    )
    if fit.estimate.unique:
        yield Note(f"The shape shown is fixed, given the known entries. {frame}")
    else:
        yield Note(
            f"This is one of many equally good models: its shape depends on the gauge. {frame}",
            "warning",
        )
    names = fit.table.labels.states, _effect_names(fit)
    if fit.dim == 2:
        caption = "Bloch vectors, each effect over its trace. Open circles are on the far side."
        caption += " Crosses are the target." * (target is not None)
        if max(map(len, names)) > plots.MAX_POINTS:
            caption += f" At most {plots.MAX_POINTS:,} are drawn, evenly spaced."
        yield Plot(plots.bloch_spheres(fit.model, target, names), caption)
    elif fit.dim > 2:
        for what, X, labels in zip(
            ("states", "effects"), (fit.states, fit.effects), names, strict=True
        ):
            count = min(len(X), plots.MAX_MATRICES)
            spaced = np.linspace(0, len(X) - 1, count).round().astype(int)
            shown = spaced if what == "states" else np.arange(count)
            figure = plots.matrices(X[shown], [labels[int(i)] for i in shown])
            some = f"{count} of the {len(X):,} {what}; the model file has them all."
            yield Plot(figure, some if count < len(X) else f"The {what}.")


def _tables(fit: Fit) -> Iterator[Block]:
    mark = "" if fit.estimate.unique else f" {MARK}"
    if mark:
        yield (
            f"{MARK} Depends on the gauge: the data do not fix it. A gauge range is what was seen "
            "among equally good models, and the true one is at least as wide. An interval is the "
            "statistical error within the chosen gauge, and leaves that freedom out."
        )
    yield _states(fit, mark)
    yield _measurements(fit, mark)
    if fit.intervals is not None:
        yield _predictions(fit, fit.intervals.probabilities)
    rows = [[str(i), f"{x:.7g}"] for i, x in enumerate(fit.refinement.starts[:MAX_ROWS], 1)]
    caption = "The deviance of each start. Those that could no longer win were stopped early."
    yield Table(["start", "deviance"], rows, caption, folded=True)


def _states(fit: Fit, mark: str) -> Table:
    columns = {f"purity{mark}": _numbers(np.sum(abs(fit.states) ** 2, axis=(1, 2)))}
    if (compared := fit.comparison) is not None:
        interval = fit.intervals.fidelities if fit.intervals else None
        columns[f"fidelity{mark}"] = _numbers(compared.fidelities)
        columns |= _errors(interval, compared.fidelity_range if mark else None)
    return _table("state", fit.table.labels.states, columns, "States")


def _measurements(fit: Fit, mark: str) -> Table:
    starts = fit.table.layout.starts
    sharpness = np.add.reduceat(np.sum(abs(fit.effects) ** 2, axis=(1, 2)), starts) / fit.dim
    columns = {"outcomes": list(map(str, fit.outcomes)), f"sharpness{mark}": _numbers(sharpness)}
    caption = (
        "Measurements. Sharpness is the sum of tr(E\N{SUPERSCRIPT TWO}) over d: 1 if projective"
    )
    if (compared := fit.comparison) is not None:
        interval = fit.intervals.distances if fit.intervals else None
        columns[f"distance{mark}"] = _numbers(compared.distances)
        columns |= _errors(interval, compared.distance_range if mark else None)
        caption += ". Distance bounds the total variation from the target, on any state"
    return _table("measurement", fit.table.labels.measurements, columns, caption)


def _predictions(fit: Fit, ends: Reals) -> Table:
    states, effects = fit.table.labels.states, _effect_names(fit)
    names = [f"{state}, {effect}" for state in states[:MAX_ROWS] for effect in effects[:MAX_ROWS]]
    columns = {"probability": _numbers(fit.model.probabilities().clip(0).ravel())}
    columns |= _errors(ends.reshape(2, -1), None)
    caption = "Predicted probabilities, which do not depend on the gauge"
    return _table("state, effect", names, columns, caption, total=ends[0].size)


def _numbers(values: Reals) -> list[str]:
    return [f"{value:.4f}" for value in values[:MAX_ROWS]]


def _errors(interval: Reals | None, span: Reals | None) -> dict[str, list[str]]:
    return {
        name: [f"{low:.4f} to {high:.4f}" for low, high in ends.T[:MAX_ROWS]]
        for name, ends in (("95% interval", interval), ("gauge range", span))
        if ends is not None
    }


def _table(
    kind: str, names: Sequence[str], columns: dict[str, list[str]], caption: str, total: int = 0
) -> Table:
    rows = [list(row) for row in zip(names[:MAX_ROWS], *columns.values(), strict=False)]
    total = total or len(names)
    caption += f" (the first {MAX_ROWS} of {total:,})." if total > MAX_ROWS else "."
    return Table([kind, *columns], rows, caption, folded=len(rows) > 24)
