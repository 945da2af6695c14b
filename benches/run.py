"""Compare sketchlsq with its peers in one run, and print the tables of docs/benchmarks.md.

Use a release build on an idle Linux machine.
"""

import argparse
import importlib.metadata
import logging
import os
import platform
import re
import sys
from pathlib import Path

# These hold OpenBLAS to an older kernel, which would flatter us. They must go before it loads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)
sys.path += [str(Path(__file__).parent.parent / folder) for folder in ("examples", "tests")]

import absorbed
import accuracy
import batches
import compressed
import cores
import dense
import features
import hard_dense
import kernels
import large
import operators
import planner
import ridges
import services
import sketches
import sketchlsq as sq
import sparse_designs
import tensor_regression
import tensors
import threadpoolctl
import vendors

SECTIONS = {
    "solves": dense.solves,
    "hard-dense": hard_dense.hard_dense,
    "vendors": vendors.vendors,
    "cores": cores.cores,
    "growth": dense.growth,
    "sparse": sparse_designs.sparse_designs,
    "statistics": compressed.statistics,
    "ridges": ridges.ridges,
    "absorbed": absorbed.absorbed,
    "fwht": kernels.transforms,
    "operators": operators.operators,
    "sketches": sketches.speed,
    "distortion": sketches.distortion,
    "calibration": accuracy.calibration,
    "stability": accuracy.stability,
    "tensors": tensors.tensors,
    "tensor-regression": tensor_regression.tensor_regression,
    "features": features.features,
    "hashed-text": features.hashed_text,
    "rotation": features.rotation,
    "sizes": services.sizes,
    "batches": batches.batches,
    "stderr": batches.standard_errors,
    "services": services.services,
    "files": large.files,
    "parquet": large.parquet,
    "dask": large.with_dask,
}
#: These check the constants by which routes are chosen. They run only when named.
TUNING = {
    "planner": planner.grid,
    "full-precision": planner.full_precision,
    "passes": kernels.passes,
    "kronecker-routes": tensor_regression.crate_or_blas,
}


def describe_machine() -> None:
    simd = sq._bridge.simd_levels()[0]
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    blas = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')})"
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    }
    packages = ["numpy", "scipy", "scikit-learn", "dask", "fht-cpu", "within-py", "fereg"]
    packages += ["statsmodels", "polars-ds", "faiss-cpu", "tensorly"]
    print(f"{model[1] if model else platform.machine()}, {sq.get_num_threads()} threads, {simd}")
    print(f"Python {platform.python_version()};", *sorted(blas))
    print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = SECTIONS | TUNING
    choices = f"any of {', '.join(SECTIONS)} (default: all); for tuning, {', '.join(TUNING)}"
    parser.add_argument("sections", nargs="*", help=choices)
    parser.add_argument("--plots", type=Path, help="a folder to save the plots in")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(known):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    # Some peers turn on every logger.
    logging.disable(logging.INFO)
    describe_machine()
    with threadpoolctl.threadpool_limits(sq.get_num_threads()):
        for name in arguments.sections or SECTIONS:
            print(f"\n## {name}")
            figure = known[name]()
            if figure is not None and arguments.plots:
                figure.savefig(arguments.plots / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
