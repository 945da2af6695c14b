#!/usr/bin/env bash
# Installs sketchlsq and its test dependencies into .venv, and runs every test, Rust and Python.
set -euo pipefail
cd "$(dirname "$0")"
python3 -m venv .venv
.venv/bin/pip install --quiet '.[test]'
cargo test --locked --all-features
.venv/bin/pytest -q
