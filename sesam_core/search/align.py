"""ALIGN: move all columns at once, by projecting in turn onto the cone and onto the rotations."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from sesam_core.model.arrays import Reals
from sesam_core.model.hermitian import traceless_basis
from sesam_core.model.threads import product
from sesam_core.search.bundle import Bundle, polar

Projection = Callable[[Reals], Reals]
Report = Callable[[Reals, float], None]
"""Told the rotation and its distance after every step. May raise to end the search."""


@dataclass(frozen=True)
class Pace:
    """The settings of one Douglas-Rachford run."""

    steps: int
    basin: float
    """The root-mean-square step that ends the run."""
    leak: float
    """Draws the iterate back to the rotations. Without it, it inflates in high dimensions."""
    relax: float = 1.0


def _rms(X: Reals) -> float:
    return sqrt(np.vdot(X, X) / len(X))


def douglas_rachford(
    bundle: Bundle, rotation: Reals, project: Projection, pace: Pace, report: Report
) -> Reals:
    """Wander until a basin is found; return the rotation that came closest.

    Unlike a descent, this iteration has no fixed point where the two sets do not meet, so it
    leaves the local minima that trap the paper's REGULAR.
    """
    Z = X = bundle.place(rotation)
    best, shortest = rotation, inf
    for _ in range(pace.steps):
        step = project(2 * X - Z) - X
        Z = Z + pace.relax * step + pace.leak * (X - Z)
        rotation, length = bundle.procrustes(Z), _rms(step)
        report(rotation, length)
        if length < shortest:
            best, shortest = rotation, length
        if length < pace.basin:
            break
        X = bundle.place(rotation)
    return best


def settle(
    bundle: Bundle, rotation: Reals, project: Projection, goal: float, report: Report
) -> tuple[Reals, float]:
    """Go down the distance to the projection, until `goal` or a stall.

    A step of length 1 is one alternating projection, to first order, but needs no SVD in the
    principal axes of T. Barzilai-Borwein lengths then save most of the steps.
    """
    spread, axes = np.linalg.eigh(bundle.T.T @ bundle.T)
    spread = spread + 1e-9 * spread[-1]
    pairs, T, R = spread[:, None] + spread, bundle.T @ axes, axes.T @ rotation
    basis, centre = traceless_basis(bundle.dim)
    best, lowest, length, before = R, [inf], 1.0, None
    while True:
        X = product(T, R @ basis) + centre
        residual = project(X) - X
        distance = _rms(residual)
        report(axes @ R, distance)
        if distance < lowest[-1]:
            best = R
        lowest.append(min(distance, lowest[-1]))
        if distance <= goal or (len(lowest) > 12 and lowest[-1] > 0.7 * lowest[-12]):
            return polar(axes @ best), lowest[-1]
        pull = product(T.T, residual) @ basis.T
        within = pull @ R.T
        step = ((within - within.T) / pairs) @ R
        if len(R) < len(basis):
            step += (pull - within @ R) / spread[:, None]
        if before is not None:
            change = spread[:, None] * (before - step)
            curvature = np.vdot(change, before)
            length = length * curvature / np.vdot(change, before - step) if curvature > 0 else 1.0
        R, before = R + length * step, step
        # One Newton-Schulz step restores orthonormal rows to fourth order in the step.
        R = 1.5 * R - 0.5 * R @ R.T @ R if length**2 * np.vdot(step, step) < 0.1 else polar(R)
