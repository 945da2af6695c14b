"""Runs a script as a host program, in a process of its own."""

import os
import subprocess
import sys

import pytest

posix = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals and /proc")
PREAMBLE = "import os, numpy as np, sketchlsq as sq; rng = np.random.default_rng(0)\n"


def run(script, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", PREAMBLE + script]
    done = subprocess.run(
        command, env=inherited | variables, capture_output=True, text=True, timeout=120, check=False
    )
    return (done.stdout + done.stderr).strip()


def truncate(path, size):
    """Cuts a file that is open or mapped, or skips the test where the system forbids that."""
    try:
        os.truncate(path, size)
    except OSError as error:
        pytest.skip(f"a file in use cannot be truncated here: {error}")
