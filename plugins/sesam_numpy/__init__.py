"""The default backend: accelerated projected gradient, on NumPy alone."""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np

from sesam_core.backends import Answer, Backend, Subproblem, certify, hookimpl, project


@dataclass(frozen=True)
class NumpyBackend(Backend):
    """Projected gradient with restarted momentum."""

    name: ClassVar[str] = "numpy"
    max_iterations: int = 500

    def probe(self) -> str:
        return np.__version__

    def solve(self, problem: Subproblem) -> Answer:
        A, t = problem.A, problem.trace
        Q, c = A.T @ A, problem.b @ A
        step = 1 / (np.linalg.eigvalsh(Q)[-1] or 1.0)
        x = y = project(np.zeros_like(c) if problem.start is None else problem.start, t)
        weight = 1.0
        for iteration in range(self.max_iterations):
            if iteration % 10 == 0 and certify(problem, x).error <= problem.tol:
                return Answer(x, True, iteration)
            last, x = x, project(y - step * (Q @ y - c), t)
            previous = 1.0 if (y - x) @ (x - last) > 0 else weight
            weight = (1 + sqrt(1 + 4 * previous**2)) / 2
            y = x + (previous - 1) / weight * (x - last)
        return Answer(x, False, self.max_iterations)


@hookimpl
def sesam_backends() -> list[type[Backend]]:
    return [NumpyBackend]
