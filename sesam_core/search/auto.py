"""The default strategy: ALIGN with restarts, DESCENT for noise, then the backend's phases."""

from itertools import islice

from sesam_core.model.arrays import Reals
from sesam_core.model.target import Target
from sesam_core.search.attempts import Attempts
from sesam_core.search.descent import factors_near
from sesam_core.search.machine import sesam_realizations
from sesam_core.search.result import Phase, StopReason
from sesam_core.search.run import Run
from sesam_core.search.strategies import Plan

PLAUSIBLE = 10.0
"""A fit whose error is within this factor of the noise in G may be the best there is."""
CONFIRMATIONS = 3
MAX_FITS = 12


def default_sweeps(target: Target) -> int:
    """About equal work at every size: a sweep costs a constant plus a multiple of n d^2."""
    return max(1500, 120_000_000 // (2000 + len(target.G) * target.dim**2))


def auto(run: Run, target: Target, plan: Plan) -> StopReason:
    attempts = Attempts(run, target)
    methods = attempts.methods()
    tries, spent = [0] * len(methods), [0] * len(methods)
    budget = plan.sweeps or len(run.history) + default_sweeps(target)
    fits: list[float] = []
    if plan.start is not None:
        _refine(attempts, attempts.resume(plan.start), fits)
    while not _settled(target, fits) and (plan.sweeps or len(run.history) < budget):
        # No method wins on every instance, so each gets an equal share of the sweeps.
        i, before = spent.index(min(spent)), len(run.history)
        _refine(attempts, methods[i](tries[i]), fits)
        tries[i] += 1
        spent[i] += 1 + len(run.history) - before
    settled = _settled(target, fits)
    _backend_phases(run, target, plan, sweeps=2 if settled else 10)
    return StopReason.BEST_FIT if settled or target.out_of_reach(run.tol) else StopReason.NOT_FOUND


def _refine(attempts: Attempts, P: Reals, fits: list[float]) -> None:
    """Judge an iterate. If noise explains its error, descend to the best fit nearby."""
    run, target = attempts.run, attempts.target
    candidate = run.offer(P)
    run.pending = None
    plausible = PLAUSIBLE * target.noise * len(P) / target.norm
    if candidate.errors.relative <= 3 * plausible and target.noise > 1e-13:
        factors = factors_near(candidate.model.coordinates(), candidate.errors.relative)
        error = run.offer(attempts.descend(factors, goal=0.0, patience=1e-4)).errors.relative
        if error <= plausible:
            fits.append(error)


def _settled(target: Target, fits: list[float]) -> bool:
    """Whether the best fit touches the lower bound, or independent starts keep finding it."""
    best = min(fits, default=float("inf"))
    repeats = sum(error <= 1.002 * best for error in fits)
    return best <= 1.01 * target.lower_bound or repeats >= CONFIRMATIONS or len(fits) >= MAX_FITS


def _backend_phases(run: Run, target: Target, plan: Plan, sweeps: int) -> None:
    """Let the paper's machine try to improve the best model, at that model's own traces."""
    if run.best is None or run.best.model.dim != target.dim:
        return
    P = run.best.model.coordinates()
    traces = P[:, : target.dim].sum(axis=1)
    machine = sesam_realizations(run, target, P, traces, plan.thresholds, Phase.REGULAR)
    for P, _ in islice(machine, sweeps):
        run.offer(P)
