import numpy as np
import pytest
from hypothesis import settings
from sketchlsq import _bridge

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(params=_bridge.simd_levels())
def simd_level(request):
    _bridge.select_simd_level(_bridge.simd_levels().index(request.param))
    yield request.param
    _bridge.select_simd_level(0)
