"""The columns as one rigid body, which G fixes up to a rotation of their traceless parts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sesam_core.model.arrays import Reals
from sesam_core.model.hermitian import traceless_basis
from sesam_core.model.target import Target
from sesam_core.model.threads import product


def polar(M: Reals) -> Reals:
    """The matrix with orthonormal rows nearest to M."""
    U, _, Vt = np.linalg.svd(M, full_matrices=False)
    nearest: Reals = U @ Vt
    return nearest


@dataclass(frozen=True, eq=False)
class Bundle:
    """Columns scaled to trace 1: `T @ rotation` are their traceless parts.

    A rotation has orthonormal rows, one for each dimension that the traceless parts span.
    """

    T: Reals
    dim: int
    noise: float
    """How far a purity may be from the truth."""

    @classmethod
    def of(cls, target: Target) -> Bundle:
        """Every column, but that a vanishing effect becomes the fully mixed state."""
        traces = np.where(target.traces > 1e-7, target.traces, np.inf)
        return cls(target.traceless / traces[:, None], target.dim, 1e-9 + 10 * target.noise)

    def __len__(self) -> int:
        return len(self.T)

    @cached_property
    def purities(self) -> Reals:
        """tr X^2, which no rotation changes."""
        purities: Reals = np.vecdot(self.T, self.T) + 1 / self.dim
        return purities

    @cached_property
    def pure(self) -> NDArray[np.bool_]:
        return self.purities > 1 - min(self.noise, 0.05)

    def where(self, chosen: NDArray[np.bool_]) -> Bundle:
        return Bundle(self.T[chosen], self.dim, self.noise)

    def constraining(self) -> Bundle:
        """Without the columns inside the cone's inscribed ball, which every rotation leaves PSD."""
        return self.where(self.purities > (1 / (self.dim - 1) if self.dim > 2 else np.inf))

    def random_rotation(self, rng: np.random.Generator) -> Reals:
        return polar(rng.standard_normal((self.T.shape[1], self.dim**2 - 1)))

    def place(self, rotation: Reals) -> Reals:
        """The coordinates of the columns under a rotation."""
        basis, centre = traceless_basis(self.dim)
        X = product(self.T, rotation @ basis)
        X += centre
        return X

    def procrustes(self, Y: Reals) -> Reals:
        """The rotation that places the columns nearest to Y."""
        return polar(product(self.T.T, Y) @ traceless_basis(self.dim)[0].T)
