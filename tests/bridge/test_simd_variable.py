"""`SKETCHLSQ_SIMD` is read once, so each case is a new process."""

import functools
import os
import subprocess
import sys

import pytest

NAMES = ["scalar", "neon", "avx2", "avx512"]
#: The levels, and then the bits of a solve that sums by lanes.
PROGRAM = """
import numpy as np, sketchlsq as sq
a = np.random.default_rng(0).random((5000, 41))
print(*sq._bridge.simd_levels(), sq.lstsq(a[:, 1:], a[:, 0], method="direct").x.tobytes().hex())
"""


@functools.cache
def run(word):
    environment = os.environ | {"SKETCHLSQ_SIMD": word}
    return subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_level_gives_the_best_that_is_no_wider(name):
    *present, best_bits = run("").stdout.split()
    *levels, bits = run(name).stdout.split()
    assert levels == [each for each in present if NAMES.index(each) <= NAMES.index(name)]
    assert (bits == best_bits) == (levels == present)


def test_an_unknown_word_stops_the_import_and_lists_the_levels():
    message = run("sse2").stderr.splitlines()[-1]
    assert run("sse2").returncode == 1
    assert all(word in message for word in ["SKETCHLSQ_SIMD", "sse2", *NAMES])
