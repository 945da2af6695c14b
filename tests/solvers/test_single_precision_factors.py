"""A Gram matrix or sketch in 16 or 32 bits only preconditions: the answer is that of float64."""

import logging
import re

import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from numpy.linalg import norm
from truth import assert_close, backward_error, reference

pytestmark = pytest.mark.usefixtures("avx2_prices")


@pytest.fixture
def solve(caplog):
    """Also gives the precision of each factor that was tried."""

    def solved(*arguments, **options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "sketchlsq"):
            fit = sq.lstsq(*arguments, **options)
        tried = [message for message in caplog.messages if message.startswith("precondition")]
        return fit, [int(re.search("16(?=-bit)|(?<=float)32|$", each)[0] or 64) for each in tried]

    return solved


def design(rng, kind, n=9000, d=500):
    if kind == "graded":
        return conditioned(rng, n, d, 300, 1)[0]
    a = rng.standard_normal((n, d))
    if kind == "rare":
        # Two columns that a sample of rows sees as one, or not at all.
        a[:, :2] = 0
        a[:3, 0], a[1:4, 1] = 1, 1
    return {
        "uniform": rng.random((n, d)),
        "mean": a + 100,
        "walk": 0.3 * a.cumsum(axis=1) + 3 * a,
    }.get(kind, a)


@pytest.mark.parametrize("kind", ["uniform", "mean", "walk", "graded", "rare"])
@pytest.mark.parametrize(("order", "k"), [("C", 1), ("F", 1), ("C", 7)])
@pytest.mark.thinned(most=3)
def test_data_that_is_not_centred_or_is_correlated(rng, solve, kind, order, k):
    a = np.asarray(design(rng, kind), order=order)
    b = a @ rng.standard_normal((500, k)) + a.std() * rng.standard_normal((9000, k))
    fit, tried = solve(a, b)
    assert tried in ([16], [32]) and (fit.route, fit.rank, fit.converged) == ("gram", 500, True)
    assert backward_error(a, b[:, 0], fit.x[:, 0]) < 5e-16
    assert_close(fit.x, reference(a, b)[0], 1e-9 if kind == "mean" else 1e-12)


@pytest.mark.parametrize("kind", ["uniform", "mean", "graded"])
@pytest.mark.parametrize("eps", [None, 0.1])
@pytest.mark.thinned
def test_a_dependence_that_the_sample_misses_is_found(rng, solve, kind, eps):
    a, b = design(rng, kind), rng.standard_normal(9000)
    a[:, 499] = a[:, 20] / 3 + a[:, 40] / 7
    fit, tried = solve(a, b, eps=eps)
    assert (fit.rank, fit.converged, tried[-1]) == (499, True, 64)
    assert norm(a @ fit.x - b) <= (1 + (eps or 1e-12)) * reference(a, b)[1]


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "spiked"])
@pytest.mark.parametrize("options", [{}, {"ridge": 2.0}, {"weights": np.arange(40_000) % 3}])
@pytest.mark.thinned
def test_a_sketch_for_eps(rng, solve, kind, options):
    a, b = design(rng, kind, 40_000, 400), rng.standard_normal(40_000)
    if kind == "spiked":
        a[1:401] += 1e3 * np.eye(400)
    fit, tried = solve(a, b, eps=0.1, **options)
    assert (tried, fit.route, fit.seed, fit.converged) == ([32], "sketch", None, True)
    weights, ridge = options.get("weights", np.ones(40_000)), options.get("ridge", 0)
    best = np.linalg.solve((a.T * weights) @ a + ridge * np.eye(400), (a.T * weights) @ b)
    ours, least = (weights @ (a @ x - b) ** 2 + ridge * x @ x for x in (fit.x, best))
    assert np.sqrt(ours / least) <= fit.residual_bound <= 1.1


@pytest.mark.parametrize("eps", [None, 0.1])
@pytest.mark.parametrize("value", [1e200, 1e30, np.nan])
@pytest.mark.thinned
def test_an_entry_beyond_float32_that_the_sample_misses(rng, eps, value):
    a, b = design(rng, "gaussian", 20_000, 400), rng.standard_normal(20_000)
    a[12_345, 7] = value
    if np.isnan(value):
        with pytest.raises(ValueError, match="row 12345, column 7"):
            sq.lstsq(a, b, eps=eps)
        return
    x, others = sq.lstsq(a, b, eps=eps).x, np.arange(20_000) != 12_345
    least = reference(np.delete(a[others], 7, axis=1), b[others])[1]
    assert norm(a @ x - b) <= (1 + (eps or 1e-12)) * least


def for_integers(rng, kind, n=12_000, d=640):
    """A matrix for which the planner takes 16 bits, and the options of its problem."""
    a, weights = rng.standard_normal((n, d)), None
    if kind == "heavy tails":
        a = rng.standard_t(2.5, (n, d))
    elif kind == "one huge entry":
        a[n // 3, 7] = 1e9
    elif kind == "indicators":
        a = 1.0 * (a > 0.5)
    elif kind == "spread weights":
        weights = np.exp(1.5 * rng.standard_normal(n)) * (np.arange(n) % 9 > 0)
    elif kind == "units":
        a = np.asfortranarray((a + 50 * (np.arange(d) % 2)) * np.logspace(-6, 6, d))
    return a, weights


@pytest.mark.parametrize(
    "kind", ["gaussian", "heavy tails", "one huge entry", "indicators", "spread weights", "units"]
)
@pytest.mark.thinned(most=2)
def test_a_gram_matrix_in_16_bits(rng, solve, kind):
    a, weights = for_integers(rng, kind)
    units = norm(a, axis=0)
    b = a @ (rng.standard_normal(a.shape[1]) / units) + 0.01 * rng.standard_normal(len(a))
    fit, tried = solve(a, b, weights=weights)
    assert (tried, fit.route, fit.rank, fit.converged) == ([16], "gram", a.shape[1], True)
    roots = np.ones(len(a)) if weights is None else np.sqrt(weights)
    assert backward_error(roots[:, None] * a / units, roots * b, fit.x * units) < 5e-16


@pytest.mark.parametrize("flaw", ["dependent", "nearly dependent", "one huge row"])
@pytest.mark.thinned(most=1)
def test_what_16_bits_cannot_resolve_and_the_sample_misses(rng, solve, flaw):
    a, b = for_integers(rng, "gaussian")[0], rng.standard_normal(12_000)
    if flaw == "one huge row":
        a[4001] *= 1e7
    else:
        a[:, 639] = a[:, 20] / 3 + a[:, 40] / 7 + (flaw != "dependent") * 1e-6 * a[:, 639]
    fit, tried = solve(a, b)
    assert tried[0] == 16 and len(tried) > 1
    assert (fit.rank, fit.converged) == (640 - (flaw == "dependent"), True)
    assert norm(a @ fit.x - b) <= (1 + 1e-10) * reference(a, b)[1]
