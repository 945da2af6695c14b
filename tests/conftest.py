import numpy as np
import pytest
from hypothesis import settings
from sketchlsq import _core

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(params=_core.simd_levels())
def simd_level(request):
    _core.select_simd_level(_core.simd_levels().index(request.param))
    yield request.param
    _core.select_simd_level(0)
