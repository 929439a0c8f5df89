"""The memory that the kernels work in: made once for each thread and dimension."""

import threading

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

LANES = 8
"""The doubles in one vector operation, and in one cache line. Rows are whole numbers of them."""


def _aligned(*shape: int) -> Reals:
    size = int(np.prod(shape))
    memory = np.zeros(size + LANES)
    offset = -memory.ctypes.data // memory.itemsize % LANES
    return memory[offset : offset + size].reshape(shape)


def _padded(size: int) -> int:
    """With room for one more column, the right-hand side of a linear system."""
    return (size // LANES + 1) * LANES


def spectral_space(d: int) -> tuple[Reals, Complexes]:
    """Rows for ten vectors and d projectors, and two d x d complex matrices."""
    return _aligned(10 + d, _padded(d * d)), _aligned(2, d, _padded(2 * d - 1)).view(np.complex128)


class Workspaces(threading.local):
    """Each thread has its own, as the kernels release the interpreter's lock."""

    size = 0
    """d^2. Only the latest is kept: at d = 64 it takes half a gigabyte."""
    arrays: tuple[Reals, Reals, Complexes]

    def resize(self, d: int) -> None:
        side = _padded(d * d)
        self.arrays = (_aligned(4, side, side), *spectral_space(d))
        self.size = d * d
