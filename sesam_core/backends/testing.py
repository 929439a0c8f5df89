"""The one battery that every backend should pass. It needs no test framework. With pytest:

@pytest.mark.parametrize("check", CHECKS, ids=str)
def test_conformance(check):
    check(MyBackend())
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np

from sesam_core.backends.certificate import certify
from sesam_core.backends.discovery import FAULTS
from sesam_core.backends.driver import checked, scaled
from sesam_core.backends.interface import Answer, Backend, Subproblem
from sesam_core.backends.known_optima import Case, make_case
from sesam_core.errors import BackendError
from sesam_core.model.arrays import Reals
from sesam_core.model.hermitian import compose, to_coordinates
from sesam_core.model.layout import Layout
from sesam_core.model.scenarios import random_coordinates

__all__ = ["CHECKS", "Check", "check_backend"]

_SLACK = 100
"""Solvers measure accuracy in their own ways, so an answer may miss `tol` by this factor."""


@dataclass(frozen=True)
class Check:
    """One seeded check. Call it with a backend; it raises AssertionError with the cause."""

    name: str
    _run: Callable[[Backend, np.random.Generator], None]

    def __call__(self, backend: Backend) -> None:
        try:
            self._run(backend, np.random.default_rng(crc32(self.name.encode())))
        except BackendError as error:
            raise AssertionError(str(error)) from error
        except AssertionError:
            raise
        except FAULTS as error:
            raise AssertionError(f"it raised {type(error).__name__}: {error}") from error

    def __str__(self) -> str:
        return self.name


def check_backend(backend: Backend) -> dict[str, str]:
    """Run every check, and return the cause of each failure by name: empty if all passed."""
    failures = {}
    for check in CHECKS:
        try:
            check(backend)
        except AssertionError as error:
            failures[check.name] = str(error)
    return failures


def _require(*findings: tuple[Any, str]) -> None:
    """Fail with every finding whose condition is false. `assert` would vanish under -O."""
    if faults := [message for holds, message in findings if not holds]:
        raise AssertionError("; ".join(faults))


@contextmanager
def _untouched(*problems: Subproblem) -> Iterator[None]:
    before = deepcopy(problems)
    yield
    for old, new in zip(before, problems, strict=True):
        for name in ("A", "b", "trace", "start", "tol"):
            same = np.array_equal(getattr(old, name), getattr(new, name))
            _require((same, f"inputs mutated: it wrote to `{name}`"))


def _judge(case: Case, answer: Answer, unit: float = 1.0) -> None:
    """Compare with the known optimum. The certificate only judges the claim."""
    problem, best = case.problem, case.optimum
    A, b, t, d = problem.A, problem.b, problem.trace, problem.dim
    x = checked(answer, d * d) * unit
    certificate, limit = certify(problem, x), _SLACK * problem.tol
    scale = max(np.linalg.norm(b), np.linalg.norm(A) * (t or 0)) or np.linalg.norm(A) or 1.0
    excess = (certificate.residual**2 - np.sum((A @ best - b) ** 2)) / (2 * scale**2)
    right_trace = t is None or abs(x[:d].sum() - t) <= limit * t * np.sqrt(d)
    imaginary = slice(d * (d + 1) // 2, None)
    real = np.linalg.norm(x[imaginary]) < 1e-6 * np.linalg.norm(best[imaginary])
    _require(
        (right_trace, f"trace ignored: it is {x[:d].sum():.9g}, not {t or 0:.9g}"),
        (
            certificate.infeasibility <= limit or not right_trace,
            f"not PSD: {certificate.infeasibility:.1e} from the cone (limit {limit:.0e})",
        ),
        (
            excess <= limit,
            f"inaccurate: the objective is {excess:.1e} above the optimum (limit {limit:.0e})",
        ),
        (excess <= limit or not real, "real-only: the optimum is complex, the answer is not"),
        _honest(problem, answer, certificate.error),
    )


def _honest(problem: Subproblem, answer: Answer, error: float) -> tuple[bool, str]:
    holds = not answer.optimal or error <= _SLACK * problem.tol
    return holds, f'false "optimal": claimed {problem.tol:.0e}, certified {error:.1e}'


def _solves(backend: Backend, case: Case) -> Answer:
    """By both routes: the search calls `solve`, and timed runs call `prepare`."""
    problem = case.problem
    with _untouched(problem):
        prepared = backend.prepare(problem)()
    _judge(case, prepared)
    with _untouched(problem):
        answer = backend.solve(problem)
    _judge(case, answer)
    return answer


def _known(backend: Backend, rng: np.random.Generator, **shape: Any) -> None:
    _solves(backend, make_case(rng, **shape))


def _zero_A(backend: Backend, rng: np.random.Generator, *, fixed: bool) -> None:
    case = make_case(rng, fixed=fixed)
    A, b = 0 * case.problem.A, case.problem.b
    for target in (b, 0 * b):
        _solves(backend, Case(replace(case.problem, A=A, b=target), case.optimum))


def _scales(backend: Backend, rng: np.random.Generator, *, fixed: bool, factor: float) -> None:
    """A, then x, times `factor`; the backend sees them as the core scales them."""
    for of_A, of_x in ((factor, 1.0), (1.0, factor)):
        case = make_case(rng, fixed=fixed, rank=2)
        A, b, t = case.problem.A, case.problem.b, case.problem.trace
        problem = Subproblem(A * of_A, b * of_A * of_x, t and t * of_x)
        copy, unit = scaled(problem)
        _judge(Case(problem, case.optimum * of_x), backend.solve(copy), unit)


def _starts(backend: Backend, rng: np.random.Generator, *, fixed: bool) -> None:
    case = make_case(rng, fixed=fixed)
    for start in (case.optimum.copy(), 0 * case.optimum, 3 * rng.normal(size=9)):
        _solves(backend, Case(replace(case.problem, start=start), case.optimum))


def _hard_tolerance(backend: Backend, rng: np.random.Generator) -> None:
    """Near rounding error a backend may fall short or give up, but not claim success."""
    for fixed in (False, True):
        problem = make_case(rng, fixed=fixed, condition=100, tol=1e-14).problem
        answer = None
        with suppress(Exception):
            answer = backend.solve(problem)
        if answer is not None:
            _require(_honest(problem, answer, certify(problem, checked(answer, 9)).error))


def _reuse(backend: Backend, rng: np.random.Generator) -> None:
    first = _solves(backend, make_case(rng))
    kept = np.array(first.x)
    _solves(backend, make_case(rng))
    _require((np.array_equal(first.x, kept), "a later solve overwrote an earlier answer"))
    backend.close()
    _solves(backend, make_case(rng))


def _batch(backend: Backend, rng: np.random.Generator, *, traces: Sequence[bool]) -> None:
    A = make_case(rng).problem.A
    cases = [make_case(rng, like=A, rank=1 + i % 3, fixed=fixed) for i, fixed in enumerate(traces)]
    problems = [case.problem for case in cases]
    problems[1].start = rng.normal(size=9)
    with _untouched(*problems):
        answers = backend.solve_batch(problems)
    _require((len(answers) == len(cases), f"{len(answers)} answers to {len(cases)} problems"))
    for case, answer in zip(cases, answers, strict=True):
        _judge(case, answer)


def _sweep(backend: Backend, rng: np.random.Generator, *, fixed: bool) -> None:
    P, true = (random_coordinates(rng, 2, Layout(8, (2, 3))) for _ in range(2))
    G, rows = true @ true.T, rng.random((13, 13)).argsort()[:, :9]
    G.flags.writeable = rows.flags.writeable = False
    traces = true[:, :2].sum(axis=1) if fixed else None
    swept = backend.solve_sweep(P.copy(), G, rows, deepcopy(traces), 1e-9)
    if swept is not None:
        for j, heeded in enumerate(rows):
            trace = None if traces is None else float(traces[j])
            P[j] = backend.solve(Subproblem(P[heeded], G[j, heeded], trace, P[j].copy(), 1e-9)).x
        _require((np.allclose(swept, P, atol=1e-4), "it differs from solving column by column"))


def _projection(backend: Backend, rng: np.random.Generator, *, dim: int) -> None:
    """Each point is its projection plus a normal: a multiple of I, less a PSD part outside it."""
    shape = (4 * dim, dim, dim)
    U = np.linalg.qr(rng.normal(size=shape) + 1j * rng.normal(size=shape))[0]
    weights = rng.uniform(0.5, 1.5, shape[:2])
    weights[::4] = 1  # repeated eigenvalues
    U[1] = np.eye(dim)
    support = np.arange(dim) <= (np.arange(len(U)) % dim)[:, None]
    nearest = to_coordinates(compose(weights * support, U))
    shift = rng.normal(size=(len(U), 1))
    points = to_coordinates(compose(np.where(support, weights, -weights) + shift, U))
    traces: Reals = nearest[:, :dim].sum(axis=1)
    given = points.copy(), traces.copy()
    result = np.asarray(backend.project(*given))
    _require(
        (np.array_equal(given[0], points), "inputs mutated: it wrote to `points`"),
        (np.array_equal(given[1], traces), "inputs mutated: it wrote to `traces`"),
        (result.shape == points.shape, f"it returned shape {result.shape}, not {points.shape}"),
    )
    distance = np.abs(result - nearest).max()
    _require((distance <= 1e-10, f"inaccurate: {distance:.1e} from the nearest point"))


def _checks() -> Iterator[Check]:
    shapes: dict[str, dict[str, Any]] = {
        "interior": {"rank": 3},
        "rank-one": {},
        "rank-one-exact": {"noise": 0.0},
        "rank-deficient": {"rank_A": 5, "rank": 2},
        "few-rows": {"rows": 4},
        "one-row": {"rows": 1},
        "ill-conditioned": {"rows": 9, "condition": 1e6},
        "d1": {"dim": 1},
        "d2": {"dim": 2},
        "d5": {"dim": 5, "rank": 2},
        "loose-tolerance": {"tol": 1e-5},
    }
    for kind, fixed in (("free", False), ("fixed", True)):
        for name, shape in shapes.items():
            yield Check(f"{kind}/{name}", partial(_known, fixed=fixed, **shape))
        yield Check(f"{kind}/A-zero", partial(_zero_A, fixed=fixed))
        yield Check(f"{kind}/warm-start", partial(_starts, fixed=fixed))
        for power in (-6, -3, 3, 6):
            yield Check(f"{kind}/scale-1e{power}", partial(_scales, fixed=fixed, factor=10**power))
        if not fixed:
            yield Check("free/zero", partial(_known, rank=0))
            yield Check("free/b-zero", partial(_known, rank=0, noise=0.0))
        yield Check(f"{kind}/sweep", partial(_sweep, fixed=fixed))
        yield Check(f"{kind}/batch", partial(_batch, traces=[fixed] * 4))
    yield Check("mixed/batch", partial(_batch, traces=[True, False, False, True]))
    for dim in (1, 2, 3, 4, 8):
        yield Check(f"project/d{dim}", partial(_projection, dim=dim))
    yield Check("honest-claim", _hard_tolerance)
    yield Check("reuse", _reuse)


CHECKS = tuple(_checks())
"""The battery. Later releases may add to it."""
