import numpy as np
import pytest

from sesam_core import InputError, solve_psd_lsq

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_long_bloch_vector_is_shortened(scale):
    r = np.array([0.9, -1.2, 0.8])
    solution = solve_psd_lsq(scale * PAULI[1:], scale * r, trace=1)
    expected = (PAULI[0] + np.tensordot(r / np.linalg.norm(r), PAULI[1:], 1)) / 2
    np.testing.assert_allclose(solution.matrix, expected, atol=1e-7)
    assert solution.residual == pytest.approx(scale * (np.linalg.norm(r) - 1))
    assert solution.converged


def test_free_and_zero_trace():
    np.testing.assert_allclose(
        solve_psd_lsq(PAULI, [1, 0, 3, 0]).matrix, PAULI[0] + PAULI[2], atol=1e-7
    )
    assert not solve_psd_lsq(PAULI, [1, 0, 3, 0], trace=0).matrix.any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((PAULI, [1, 2]), "4 targets"),
        ((PAULI[0], [1, 2]), "shape"),
        ((1j * PAULI, np.ones(4)), "Hermitian"),
        ((PAULI, [1, 1, 1, np.nan]), "finite"),
        ((PAULI, np.ones(4), -1), "trace"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        solve_psd_lsq(*arguments)
