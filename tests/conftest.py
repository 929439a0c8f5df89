import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "sesam",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("sesam")


@pytest.fixture(scope="session")
def lab_data():
    """The folder of laboratory data, which is other people's and is not shipped."""
    folder = os.environ.get("SESAM_LAB_DATA")
    if not folder:
        pytest.skip("SESAM_LAB_DATA is not set")
    return Path(folder)
