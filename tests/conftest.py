import os

import pytest
from hypothesis import HealthCheck, settings
from support import MEUSE, SPHERICAL

import geokrige as gk

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def meuse():
    return gk.fit(MEUSE, "log_zinc", variogram=SPHERICAL)
