"""The ways in which `auto` looks for the right rotation from a fresh start, and finishes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sesam_core.model.arrays import Complexes, Reals
from sesam_core.model.target import Target
from sesam_core.model.threads import by_rows
from sesam_core.search import shapes
from sesam_core.search.align import Pace, Projection, douglas_rachford, settle
from sesam_core.search.bundle import Bundle
from sesam_core.search.descent import descend, random_factors
from sesam_core.search.newton import gauss_newton
from sesam_core.search.result import Phase
from sesam_core.search.run import Run

NEAR = 0.03
"""Further than this from the cone, a stalled rotation is in the wrong basin."""


@dataclass(frozen=True, eq=False)
class Attempts:
    """Each method takes the number of its earlier tries, and returns an iterate to be judged."""

    run: Run
    target: Target

    @cached_property
    def everything(self) -> Bundle:
        return Bundle.of(self.target)

    @cached_property
    def bundle(self) -> Bundle:
        return self.everything.constraining()

    @cached_property
    def goal(self) -> float:
        """The root-mean-square distance to the cone at which the entries should be within tol."""
        return max(self.run.tol / 10, self.target.noise, 1e-15)

    def methods(self) -> list[Callable[[int], Reals]]:
        """The most promising first."""
        pure, d = int(self.bundle.pure.sum()), self.target.dim
        if not len(self.bundle):
            return [self.any_rotation]
        if pure == len(self.bundle):
            return [self.pure_columns, self.factored]
        if pure >= d:
            return [self.pure_columns, self.purest_first, self.all_columns, self.factored]
        return [self.purest_first, self.all_columns, self.factored]

    def any_rotation(self, tries: int) -> Reals:
        """For a qubit, or for columns well inside the cone, every rotation is as good."""
        rotation = self.bundle.random_rotation(self.run.rng)
        self._report(rotation, self.target.misfit / self.target.norm)
        return self._place(rotation)

    def pure_columns(self, tries: int) -> Reals:
        """Align the pure columns alone. They need no `eigh`, and usually fix the rotation."""
        pure = self.bundle.where(self.bundle.pure)
        # A softer projection does better on highly symmetric sets.
        project = partial(by_rows, partial(shapes.nearly_pure, squarings=3 - tries % 2))
        rotation = self._wander(pure, project, self._pace(pure, tries))
        square = partial(by_rows, shapes.square)
        rotation, distance = settle(pure, rotation, square, self.goal, self._report)
        if distance <= self.goal and len(pure) == len(self.bundle):
            return self._place(rotation)
        return self._finish(rotation, distance)

    def purest_first(self, tries: int) -> Reals:
        """Turn the purer half towards the pure states, where the cone has most room."""
        purer = self.bundle.where(self.bundle.purities >= np.median(self.bundle.purities))
        rotation = purer.random_rotation(self.run.rng)
        for _ in range(2 * self.target.dim - 2):
            X = purer.place(rotation)
            Y = by_rows(shapes.nearly_pure, X)
            rotation = purer.procrustes(Y - X / 2)
            self._report(rotation, float(np.linalg.norm(Y - X)) / len(X) ** 0.5)
        return self._finish(rotation)

    def all_columns(self, tries: int) -> Reals:
        """Douglas-Rachford on every column. If most could have rank two, most tries guess so."""
        purities = np.minimum(self.bundle.purities, 1.0)
        guess = tries % 3 != 1 and bool(np.median(self.everything.purities) >= 0.5)
        project = partial(shapes.of_purity, purities=purities, rank_two=guess)
        # Without the guess, false basins are so shallow that any leak would come to rest in one.
        pace = self._pace(self.bundle, tries + 1 if guess else 2 * tries + 2)
        return self._finish(self._wander(self.bundle, project, pace))

    def factored(self, tries: int) -> Reals:
        """Descend from random factors. The only method that does not hold the columns rigid."""
        factors = random_factors(self.run.rng, self.target, self.everything.pure & bool(tries % 2))
        P = self.descend(factors, goal=self.run.tol / 10, patience=0.1)
        error = self.run.offer(P).errors.relative
        return self.resume(P) if error < NEAR else P

    def resume(self, P: Reals) -> Reals:
        """Finish from the rotation nearest to a model."""
        if not len(self.bundle):
            return self.any_rotation(0)
        traces = self.target.traces[:, None]
        return self._finish(self.everything.procrustes(traces * P))

    def descend(self, factors: Complexes, goal: float, patience: float) -> Reals:
        def report(P: Reals, error: float) -> None:
            self.run.step(Phase.DESCENT, error, lambda: P)

        return descend(self.target, factors, goal, patience, report)

    def _pace(self, bundle: Bundle, tries: int) -> Pace:
        """The first try is tuned for plenty of pure columns.

        Near the threshold of rigidity, false basins are shallow and many. So later tries wander
        for longer: odd ones with a random leak, even ones with no leak and longer steps.
        """
        d = self.target.dim
        # The iterate inflates more in high dimensions, and with many columns for each of them.
        steps, leak = 15 * d, min(0.035 * d, 0.25 * max(len(bundle) / d**2, 1.0), 0.9)
        if not tries:
            return Pace(steps, basin=0.1, leak=leak)
        steps *= 2 if self.target.out_of_reach(1e-4) else min(2 * tries, 10)
        basin = 0.01 + self.bundle.noise
        if tries % 2:
            return Pace(steps, basin, leak * 10 ** self.run.rng.uniform(-1.2, 0.1))
        return Pace(steps, basin, leak=0.0, relax=min(1.4, 6 / d))

    def _wander(self, bundle: Bundle, project: Projection, pace: Pace) -> Reals:
        rotation = bundle.random_rotation(self.run.rng)
        return douglas_rachford(bundle, rotation, project, pace, self._report)

    def _finish(self, rotation: Reals, distance: float = 0.0) -> Reals:
        if distance < NEAR + self.bundle.noise:
            rotation, _ = gauss_newton(self.bundle, rotation, self.goal, self._report)
        return self._place(rotation)

    def _place(self, rotation: Reals) -> Reals:
        X, pure = self.everything.place(rotation), self.everything.purities > 1 - 1e-9
        # Making a pure column pure again leaves less error in G than making it merely PSD.
        if pure.any():
            X[pure] = shapes.rank_one(X[pure])
        return X * self.target.traces[:, None]

    def _report(self, rotation: Reals, distance: float) -> None:
        self.run.step(Phase.ALIGN, distance, partial(self._place, rotation))
