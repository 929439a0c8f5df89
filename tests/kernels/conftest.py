import pytest

from sesam_numba import NumbaBackend
from sesam_numpy import NumpyBackend


@pytest.fixture(scope="session")
def compiled():
    pytest.importorskip("numba")
    return NumbaBackend()


@pytest.fixture(scope="session", params=["numpy", "numba"])
def backend(request):
    return NumpyBackend() if request.param == "numpy" else request.getfixturevalue("compiled")
