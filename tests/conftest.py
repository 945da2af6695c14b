"""Seeds, vector widths, and the quick tier."""

import random
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from sketchlsq import _bridge
from sketchlsq._input import scalars

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("other seeds", deadline=None, database=None, print_blob=True)
settings.load_profile("seeded")

SEED = 2026
#: The level in use, which `SKETCHLSQ_SIMD` may have capped, and then the narrower ones.
LEVELS = _bridge.simd_levels()


def pytest_addoption(parser):
    purpose = "run each test that takes `rng` on this many other seeds, and draw new examples"
    parser.addoption("--other-seeds", type=int, default=0, help=purpose)


def pytest_configure(config):
    if config.getoption("other_seeds"):
        settings.load_profile("other seeds")


def pytest_generate_tests(metafunc):
    if (count := metafunc.config.getoption("other_seeds")) and "rng" in metafunc.fixturenames:
        metafunc.parametrize("rng", range(count), indirect=True)


@pytest.fixture
def rng(request):
    return np.random.default_rng(getattr(request, "param", SEED))


@pytest.fixture(autouse=True)
def seeded_entropy(monkeypatch):
    """A call with no `rng` draws the same seeds in every run."""
    monkeypatch.setattr(scalars, "os", SimpleNamespace(urandom=random.Random(SEED).randbytes))


@pytest.fixture(params=LEVELS)
def simd_level(request):
    _bridge.cap_simd_level(request.param)
    yield request.param
    _bridge.cap_simd_level(LEVELS[0])


@pytest.fixture
def avx2_prices():
    """The planner prices AVX2 at whatever level runs, so a test may assert its choice."""
    _bridge.fix_priced_lanes(4)
    yield
    _bridge.fix_priced_lanes(None)


def covering(cases):
    """A few of one test's `cases`, among which each parameter takes each of its values."""
    values = {case: set(map(repr, case.callspec.params.items())) for case in cases}
    shuffled, missing = random.Random(SEED).sample(cases, len(cases)), set().union(*values.values())
    while missing:
        best = max(shuffled, key=lambda case: len(values[case] & missing))
        missing -= values[best]
        yield best


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `thinned`, the quick tier keeps only the `covering` cases."""
    tests = defaultdict(list)
    for item in items:
        if item.get_closest_marker("thinned"):
            tests[item.function].append(item)
    for cases in tests.values():
        most = cases[0].get_closest_marker("thinned").kwargs.get("most")
        for case in set(cases) - set(list(covering(cases))[:most]):
            case.add_marker(pytest.mark.slow)
