#!/usr/bin/env bash
# Installs sketchlsq and its test dependencies into .venv, and runs the tests, Rust and Python.
# Python's quick tier has every kind of check. With --all, every case of each runs.
set -euo pipefail
cd "$(dirname "$0")"
case "$*" in
    "") tier="not slow" ;;
    --all) tier="" ;;
    *) echo "usage: ./test.sh [--all]" >&2 && exit 2 ;;
esac
python3 -m venv .venv
echo "Building and installing: 4 to 7 minutes on two cores, the first time."
.venv/bin/pip install --verbose '.[test]' 2>&1 | grep --line-buffered -E 'Compiling|Installing|rror'
PYO3_PYTHON="$PWD/.venv/bin/python" cargo quick-test --locked
# Two workers fill two cores, and BLAS threads would only spin against them.
OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n 2 --dist worksteal -m "$tier"
