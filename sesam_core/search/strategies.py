"""The strategies that leave all the work to the backend: `paper` and `switching`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf

from sesam_core.model.arrays import Reals
from sesam_core.model.gram import gram_errors
from sesam_core.model.model import rebalance
from sesam_core.model.scenarios import random_coordinates
from sesam_core.model.target import Target
from sesam_core.search.machine import sesam_realizations
from sesam_core.search.result import Phase, StopReason
from sesam_core.search.run import Run, Stop
from sesam_core.search.switching import Thresholds

DEFAULT_SWEEPS = 5000
NEARLY = 1.25
STOPPING_RULES = ("model", "state-effect", "frobenius")


@dataclass(frozen=True, eq=False)
class Plan:
    """The user's choices that a strategy needs."""

    start: Reals | None
    stopping: str
    thresholds: Thresholds
    sweeps: int | None
    """The user's own limit, which replaces the strategy's default budget."""


def paper(run: Run, target: Target, plan: Plan) -> StopReason:
    """The listings as printed: traces are free, and the result is normalised at the end."""
    return _iterate(run, target, plan, None, partial(rebalance, layout=target.layout))


def switching(run: Run, target: Target, plan: Plan) -> StopReason:
    """The same phases, with each column's trace fixed to the value that G implies."""
    return _iterate(run, target, plan, target.traces, lambda P: P)


def _iterate(
    run: Run, target: Target, plan: Plan, traces: Reals | None, finish: Callable[[Reals], Reals]
) -> StopReason:
    if plan.start is None:
        P, phase = random_coordinates(run.rng, target.dim, target.layout), Phase.PARTIAL
    else:
        # PARTIAL would shake a good start apart; REGULAR hands over to it if it stalls.
        P, phase = plan.start, Phase.REGULAR
    run.pending, lowest = partial(finish, P), inf
    machine = sesam_realizations(run, target, P, traces, plan.thresholds, phase)
    for P, monitor in islice(machine, None if plan.sweeps else DEFAULT_SWEEPS):
        if monitor.error < lowest:
            run.pending, lowest = partial(finish, P), monitor.error
        if plan.stopping == "model":
            # Normalising costs as much as a compiled sweep, so wait until the iterate is close.
            near = monitor.error * target.norm <= NEARLY * run.tol * len(P)
            if near and gram_errors(target.G, P, 0).largest <= NEARLY * run.tol:
                run.offer(finish(P))
        elif _raw_error(target, P, plan.stopping) <= run.tol:
            run.best = run.judge(finish(P))
            raise Stop(StopReason.PAPER_RULE)
    return StopReason.NOT_FOUND


def _raw_error(target: Target, P: Reals, stopping: str) -> float:
    errors = gram_errors(target.G, P, target.layout.states)
    if stopping == "frobenius":
        return errors.relative
    return errors.state_effect if 0 < target.layout.states < len(P) else errors.largest
