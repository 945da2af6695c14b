"""Every entry point on every hard design, against NumPy and extended precision."""

import numpy as np
import pytest
import zoo
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import NumpysBest


def check_entry_points(problem, names):
    best, faults = NumpysBest(*problem), {}
    for name in names:
        try:
            fit = (zoo.EXACT | zoo.ROUGH)[name](problem)
            if fit is not None:
                zoo.check(best, name, problem, fit)
        except (AssertionError, RuntimeWarning) as fault:
            faults[name] = fault
    assert faults == {}


@pytest.mark.parametrize("design", zoo.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("variant", "noise"), [("plain", 0), ("plain", 1e-2), *((v, 1e-5) for v in zoo.VARIANTS)]
)
def test_the_zoo(design, dtype, variant, noise):
    check_entry_points(zoo.problem(design, dtype, noise, variant), zoo.EXACT | zoo.ROUGH)


@pytest.mark.parametrize("design", zoo.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("variant", ["plain", "tiny ridge", "ridge"])
def test_the_zoo_transposed(design, dtype, variant):
    tall = zoo.problem(design, dtype, 0, variant, n=200)
    b = tall.a.T @ np.sin(np.arange(200) / 30).astype(dtype)
    check_entry_points(
        tall._replace(a=tall.a.T, b=b), ["auto", "sparse", "factorize", "batch", "short stream"]
    )


@pytest.mark.parametrize("design", zoo.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("variant", "noise"), [("plain", 0), ("plain", 1e-3), ("ridge", 1e-5)])
def test_the_zoo_at_sizes_that_take_other_routes(design, dtype, variant, noise):
    cols = zoo.problem(design, dtype, 0, n=1).a.shape[1]
    tall = zoo.problem(design, dtype, noise, variant, n=2**18 // cols + 1)
    check_entry_points(tall, ["auto", "complex", "factorize", "long stream", "unseeded eps"])
    if variant == "plain" and noise == 0:
        b = tall.a.T @ np.sin(np.arange(len(tall.a)) / 3000).astype(dtype)
        check_entry_points(tall._replace(a=tall.a.T, b=b), ["auto"])


@pytest.mark.parametrize("design", zoo.SPARSE)
@pytest.mark.parametrize(
    ("dtype", "noise", "variant"),
    [("f8", 0, "plain"), ("f4", 1e-3, "plain"), ("f8", 1e-6, "tiny ridge"), ("f8", 1, "weights")],
)
def test_the_large_sparse_zoo(rng, design, dtype, noise, variant):
    a = zoo.SPARSE[design](rng).toarray()
    if len(a) < a.shape[1] and variant != "plain":
        pytest.skip("too slow for NumPy, which must stack a ridge, and for the stiff QR")
    b = a @ (rng.standard_normal(a.shape[1]) / np.abs(a).max(axis=0, initial=1))
    b = b + noise * rng.standard_normal(len(a))
    weights = 10 ** rng.uniform(-10, 10, len(a)) if variant == "weights" else None
    problem = zoo.Problem(a.astype(dtype), b.astype(dtype), weights, 1e-24 * ("ridge" in variant))
    check_entry_points(problem, ["sparse"])


@settings(max_examples=200)
@given(
    design=st.sampled_from(list(zoo.DESIGNS)),
    dtype=st.sampled_from([np.float32, np.float64]),
    noise=st.sampled_from([0, 1e-9, 1e-6, 1e-3, 1]),
    variant=st.sampled_from(zoo.VARIANTS),
    n=st.integers(1500, 5000),
    name=st.sampled_from(list(zoo.EXACT)),
    seed=st.integers(0, 10**6),
)
def test_in_any_units(design, dtype, noise, variant, n, name, seed):
    problem = zoo.problem(design, dtype, noise, variant, n, seed)
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, problem.a.shape[1]).astype(dtype)
    check_entry_points(problem._replace(a=problem.a * units), [name])
