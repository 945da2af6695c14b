"""Every entry point on every hard design, against NumPy and extended precision."""

import designs
import numpy as np
import pytest
import sketchlsq as sq
from entry_points import EXACT, ROUGH, Fit, check
from hypothesis import example, given, settings
from hypothesis import strategies as st
from truth import NumpysBest


def check_entry_points(problem, names):
    best, faults = NumpysBest(*problem), {}
    for name in names:
        try:
            fit = (EXACT | ROUGH)[name](problem)
            if fit is not None:
                check(best, name, problem, fit)
        except (AssertionError, RuntimeWarning) as fault:
            faults[name] = fault
    assert faults == {}


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("variant", "noise"), [("plain", 0), ("plain", 1e-2), *((v, 1e-5) for v in designs.VARIANTS)]
)
@pytest.mark.thinned
def test_hard_designs(design, dtype, variant, noise):
    check_entry_points(designs.problem(design, dtype, noise, variant), EXACT | ROUGH)


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize(
    ("variant", "noise"), [("plain", 0), *((v, 1e-3) for v in designs.VARIANTS)]
)
@pytest.mark.thinned
def test_hard_designs_at_the_sizes_of_a_batch(design, variant, noise):
    problem = designs.problem(design, np.float64, noise, variant, n=150)
    check_entry_points(problem, ["batch", "grouped", "long window", "long stream solver"])
    many = sq.lstsq(
        problem.a, np.tile(problem.b[:, None], 300), weights=problem.weights, ridge=problem.ridge
    )
    last = Fit(
        many.x[:, -1], many.residual_norm[-1], many.converged, many.rank, many.residual_bound
    )
    check(NumpysBest(*problem), "auto", problem, last)


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("variant", ["plain", "tiny ridge", "ridge"])
@pytest.mark.thinned
def test_hard_designs_transposed(design, dtype, variant):
    tall = designs.problem(design, dtype, 0, variant, n=200)
    b = tall.a.T @ np.sin(np.arange(200) / 30).astype(dtype)
    check_entry_points(
        tall._replace(a=tall.a.T, b=b), ["auto", "sparse", "factorize", "batch", "short stream"]
    )


@pytest.mark.parametrize("design", designs.DESIGNS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("variant", "noise"), [("plain", 0), ("plain", 1e-3), ("ridge", 1e-5)])
@pytest.mark.thinned
def test_hard_designs_at_sizes_that_take_other_routes(design, dtype, variant, noise):
    cols = designs.problem(design, dtype, 0, n=1).a.shape[1]
    tall = designs.problem(design, dtype, noise, variant, n=2**18 // cols + 1)
    check_entry_points(tall, ["auto", "complex", "factorize", "long stream", "unseeded eps"])
    if variant == "plain" and noise == 0:
        b = tall.a.T @ np.sin(np.arange(len(tall.a)) / 3000).astype(dtype)
        check_entry_points(tall._replace(a=tall.a.T, b=b), ["auto"])


#: The route of each entry point on an easy design, where none has cause to fall back.
ROUTES = {
    "gram": "auto, batch, grouped, sparse, complex, file, dask, factorize, eps, unseeded eps, "
    "khatri_rao, large khatri_rao",
    "sketch": "precondition, sparse sketch, eps by sketch, eps by sparse sign, one sketch, "
    "sketched stream, sketched kron, sketched khatri_rao, sketched kron (iterated)",
    "qr": "direct, short stream, long stream, long window, long stream solver, "
    "long window in a group",
    "iteration": "operator",
    "factors": "kron, large kron",
    "sparse-cholesky": "banded kron",
    "sample": "sampled kron, sampled khatri_rao, sampled kron (iterated)",
    "leverage": "sampled by leverage",
    None: "estimator, long partial_fit, long ridge_path",
}


def test_each_entry_point_takes_the_route_that_it_is_named_for():
    problem = designs.problem("monomials 5", np.float64, 1e-2, n=9000)
    problem = problem._replace(a=problem.a[:, 3:])
    expected = {name: route for route, names in ROUTES.items() for name in names.split(", ")}
    assert {name: f(problem).route for name, f in (EXACT | ROUGH).items()} == expected


@pytest.mark.parametrize(
    ("design", "variant"), [("monomials 12", "plain"), ("years 2", "ridge"), ("dummies 9", "plain")]
)
@pytest.mark.thinned(most=1)
def test_hard_designs_where_eps_chooses_a_sketch(design, variant):
    problem = designs.widened(designs.problem(design, np.float64, 1e-3, variant, n=30_000), 400)
    fit = ROUGH["eps"](problem)
    assert fit.route == "sketch"
    check(NumpysBest(*problem), "eps", problem, fit)


@pytest.mark.parametrize("flaw", ["eps", "x", "rank", "residual_bound"])
def test_the_check_refuses_a_flawed_answer(flaw):
    problem = designs.problem("monomials 8", np.float64, 1e-2, n=20_000)
    best, exact = NumpysBest(*problem), EXACT["auto"](problem)
    exact, rough = (
        Fit.of(exact, exact.x),
        sq.lstsq(*problem[:2], eps=0.01, method="sketch", rng=0),
    )
    weakest = np.linalg.svd(problem.a, full_matrices=False)[2][-1]
    name, flawed = {
        "eps": ("auto", Fit(rough.x)),
        "x": ("auto", exact._replace(x=exact.x + 1e-5 * np.linalg.norm(exact.x) * weakest)),
        "rank": ("auto", exact._replace(rank=8)),
        "residual_bound": ("eps", Fit(rough.x, residual_bound=1.0)),
    }[flaw]
    check(best, "auto", problem, exact)
    check(best, "eps", problem, rough)
    with pytest.raises(AssertionError):
        check(best, name, problem, flawed)


@pytest.mark.parametrize("design", designs.SPARSE)
@pytest.mark.parametrize(
    ("dtype", "noise", "variant"),
    [("f8", 0, "plain"), ("f4", 1e-3, "plain"), ("f8", 1e-6, "tiny ridge"), ("f8", 1, "weights")],
)
@pytest.mark.thinned(most=4)
def test_large_sparse_designs(rng, design, dtype, noise, variant):
    a = designs.SPARSE[design](rng).toarray()
    if len(a) < a.shape[1] and variant != "plain":
        pytest.skip("too slow for NumPy, which must stack a ridge, and for the stiff QR")
    b = a @ (rng.standard_normal(a.shape[1]) / np.abs(a).max(axis=0, initial=1))
    b = b + noise * rng.standard_normal(len(a))
    weights = 10 ** rng.uniform(-10, 10, len(a)) if variant == "weights" else None
    problem = designs.Problem(
        a.astype(dtype), b.astype(dtype), weights, 1e-24 * ("ridge" in variant)
    )
    check_entry_points(problem, ["sparse"])


@settings(max_examples=200)
# The least norm costs 13% of the fit, which is little enough to pass for an error of rounding x.
@example(
    design="exponentials 14",
    dtype=np.float32,
    noise=0,
    variant="plain",
    n=1500,
    name="auto",
    seed=186,
)
@given(
    design=st.sampled_from(list(designs.DESIGNS)),
    dtype=st.sampled_from([np.float32, np.float64]),
    noise=st.sampled_from([0, 1e-9, 1e-6, 1e-3, 1]),
    variant=st.sampled_from(designs.VARIANTS),
    n=st.integers(1500, 5000),
    name=st.sampled_from(list(EXACT)),
    seed=st.integers(0, 10**6),
)
def test_in_any_units(design, dtype, noise, variant, n, name, seed):
    problem = designs.problem(design, dtype, noise, variant, n, seed)
    units = 10 ** np.random.default_rng(seed).uniform(-4, 4, problem.a.shape[1]).astype(dtype)
    check_entry_points(problem._replace(a=problem.a * units), [name])
