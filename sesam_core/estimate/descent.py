"""Limited-memory BFGS on the factors: cheap steps, for the approach and for large tables."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from sesam_core.estimate.likelihood import Likelihood, Point
from sesam_core.model.arrays import Reals

MEMORY = 5


def descend(likelihood: Likelihood, point: Point) -> Iterator[Point]:
    """Ever better points, until rounding stops the descent.

    Each factor is scaled by the shots behind it, so that one step length suits all states and
    effects, however many there are and however unequal their shots.
    """
    shape = point.factors.shape
    scale = (likelihood.stiffness(shape[-1]) + likelihood.pull)[:, None, None] ** -0.5

    def gradient(at: Point) -> Reals:
        return (scale * likelihood.gradient(at)).view(np.float64).ravel()

    pairs: deque[tuple[Reals, Reals, float]] = deque(maxlen=MEMORY)
    g = gradient(point)
    while True:
        step = _direction(g, pairs)
        for _ in range(30):
            trial = likelihood.at(point.factors + scale * step.view(np.complex128).reshape(shape))
            if trial.value < point.value + 1e-4 * (g @ step):
                break
            step *= 0.3
        else:
            return
        point, previous = trial, g
        yield point
        g = gradient(point)
        change = g - previous
        if (curvature := float(step @ change)) > 0:
            pairs.append((step, change, curvature))


def _direction(g: Reals, pairs: deque[tuple[Reals, Reals, float]]) -> Reals:
    """The two-loop recursion."""
    if not pairs:
        return -0.25 * g
    q, weights = -g, []
    for s, y, sy in reversed(pairs):
        weights.append(s @ q / sy)
        q = daxpy(y, q, a=-weights[-1])
    _, y, sy = pairs[-1]
    q *= sy / (y @ y)
    for (s, y, sy), weight in zip(pairs, reversed(weights), strict=True):
        q = daxpy(s, q, a=weight - y @ q / sy)
    return q
