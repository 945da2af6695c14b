"""Every way of solving a `designs.Problem`, and the accuracy that each must reach."""

import itertools
import pickle
import warnings
from typing import Any, NamedTuple
from unittest import mock

import dask.array as da
import numpy as np
import sketchlsq as sq
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sketchlsq._solvers.tensor.sampled import small_problem
from sketchlsq.sklearn import SketchedLinearRegression
from storages import File


class Fit(NamedTuple):
    x: np.ndarray
    residual_norm: Any = None
    converged: Any = True
    rank: Any = None
    residual_bound: Any = None
    route: Any = None

    @classmethod
    def of(cls, fit, x, copies=1):
        """For a solve of this many copies of the rows."""
        residual = fit.residual_norm and fit.residual_norm / copies**0.5
        return cls(x, residual, fit.converged, fit.rank, fit.residual_bound, fit.route)


def _lstsq(form=np.asarray, **options):
    return lambda p: sq.lstsq(form(p.a), p.b, weights=p.weights, ridge=p.ridge, rng=0, **options)


def _unweighted(solve):
    """For an entry point that takes no weights."""
    return lambda p: solve(p) if p.weights is None else None


def _complex(p):
    """A unit on the imaginary axis changes no digit of the problem."""
    fit = _lstsq(lambda a: 1j * a)(p._replace(b=1j * p.b))
    return Fit.of(fit, fit.x)


def _operator(p):
    """However few its columns, it is iterated on, and formed only if that fails."""
    with mock.patch("sketchlsq._input.problem._FEW_PRODUCTS", 0):
        return _lstsq(aslinearoperator)(p)


def _stream(p, copies=1, eps=None):
    """Copies of the rows, with as many times the ridge, leave x as it is."""
    with mock.patch.object(sq._bridge, "STREAM_BUFFER", 2 * (p.a.size + len(p.a))):
        fit = sq.lstsq_stream([(p.a, p.b)] * copies, eps=eps, ridge=copies * p.ridge, rng=0)
    return Fit.of(fit, fit.x, copies)


def _slot(fits, i):
    """An array has NaN for the bound that a single result has as None."""
    bound = None if np.isnan(fits.residual_bound[i]) else fits.residual_bound[i]
    return Fit(fits.x[i], fits.residual_norm[i], fits.converged[i], fits.rank[i], bound, fits.route)


def _grouped(p):
    """Its rows alternate with those of another group."""
    a, b = np.repeat(p.a, 2, axis=0), np.column_stack([p.b, 0 * p.b + 1]).ravel()
    weights = None if p.weights is None else np.repeat(p.weights, 2)
    return _slot(
        sq.lstsq_grouped(a, b, np.arange(len(b)) % 2, weights=weights, ridge=p.ridge)[1], 0
    )


def _rolling(p):
    """The one whole window follows seven rows that have left it."""
    a, b = np.vstack([1e9 * p.a[:7], p.a]), np.r_[p.b[:7], p.b]
    weights = None if p.weights is None else np.r_[p.weights[:7], p.weights]
    firsts, n = np.minimum(np.arange(1, len(b) + 1), 7), len(p.b)
    return _slot(sq.lstsq_rolling(a, b, firsts, min_rows=n, weights=weights, ridge=p.ridge), -1)


def _rolling_in_groups(p):
    """Its rows alternate with those of a group that is not fitted."""
    n, weights = len(p.b), np.ones(len(p.b)) if p.weights is None else p.weights
    options = {"groups": np.arange(2 * n) % 2, "weights": np.c_[0 * weights, weights].ravel()}
    a, b, least = np.repeat(p.a, 2, axis=0), np.repeat(p.b, 2), np.count_nonzero(weights)
    return _slot(sq.lstsq_rolling(a, b, n, min_rows=least, ridge=p.ridge, **options), -1)


def _ridge_path(p):
    """It works in double precision, and judges float32 as `regress` does."""
    if p.a.dtype == np.float32:
        return None
    options = {"intercept": False, "weights": p.weights, "folds": np.arange(len(p.b)) % 2}
    with warnings.catch_warnings():
        # That is about its errors on held-out rows too, which are not checked here.
        warnings.filterwarnings("ignore", ".*the terms of the fit cancel")
        return Fit(sq.ridge_path(p.a, p.b, p.ridge, **options).coef[0])


def _pieces(p, *cuts):
    for i, j in itertools.pairwise([0, *cuts, len(p.b)]):
        yield p.a[i:j], p.b[i:j], None if p.weights is None else p.weights[i:j]


def _stream_solver(p):
    streams = sq.StreamSolver(p.ridge), sq.StreamSolver(p.ridge)
    for number, piece in enumerate(_pieces(p, 1, 9, len(p.b) // 3)):
        streams[number % 2].push(*piece)
    streams[0].merge(pickle.loads(pickle.dumps(streams[1])))
    return streams[0].solve()


def _partial_fit(p):
    model = SketchedLinearRegression(p.ridge, fit_intercept=False)
    for piece in _pieces(p, max(len(p.b) - 9, 1)):
        model.partial_fit(*piece)
    return Fit(model.coef_)


def _tensor(solve, p, copies=1, function=False, **options):
    width = 1 if solve is sq.kron_lstsq else p.a.shape[1]
    grid = np.tile(p.b[:, None], copies)
    if p.weights is not None:
        options["weights"] = np.tile(p.weights[:, None], copies)
    b = (lambda i, j: grid[i, j]) if function else grid
    fit = solve(
        [p.a, np.ones((copies, width), p.a.dtype)], b, ridge=copies * p.ridge, rng=0, **options
    )
    return Fit.of(fit, fit.x.ravel(), copies)


def _banded(p, copies=3):
    """The identity as a factor makes the grid sparse. Its first column is the problem."""
    weights = np.tile((np.ones(len(p.b)) if p.weights is None else p.weights)[:, None], copies)
    factors = [sparse.csr_array(p.a), sparse.eye_array(copies, dtype=p.a.dtype)]
    fit = sq.kron_lstsq(
        factors, np.pad(p.b[:, None], [(0, 0), (0, copies - 1)]), weights=weights, ridge=p.ridge
    )
    return Fit.of(fit, fit.x[:, 0])._replace(rank=None)


def _iterated(solve):
    """The small problem is solved as one too large to form."""

    def iterated(p):
        with mock.patch.object(small_problem, "_MOST_FORMED", 0):
            return solve(p)

    return iterated


def _estimator(p):
    """A constant column becomes the intercept, where no penalty makes that another problem."""
    ones = np.flatnonzero((p.a == 1).all(axis=0))[: int(p.ridge == 0)]
    model = SketchedLinearRegression(p.ridge, fit_intercept=bool(len(ones)), random_state=0)
    model.fit(np.delete(p.a, ones, axis=1), p.b, p.weights)
    return Fit(np.insert(model.coef_, ones, model.intercept_))


#: Every entry point at full precision. A new one joins the differential test by a line here.
EXACT = {
    "auto": _lstsq(),
    "precondition": _lstsq(method="precondition"),
    "direct": _lstsq(method="direct"),
    "sparse": _lstsq(sparse.csr_array),
    "sparse sketch": _lstsq(sparse.csr_array, method="precondition"),
    "operator": _operator,
    "complex": _complex,
    "file": _lstsq(File),
    "dask": _lstsq(lambda a: da.from_array(a, (len(a) // 2 + 1, -1))),
    "factorize": lambda p: sq.factorize(p.a, weights=p.weights, ridge=p.ridge, rng=0).solve(p.b),
    "batch": lambda p: _slot(sq.lstsq_batch(p.a, p.b, weights=p.weights, ridge=p.ridge), ()),
    "grouped": _grouped,
    "long window": _rolling,
    "long window in a group": _rolling_in_groups,
    "long ridge_path": _ridge_path,
    "long stream solver": _stream_solver,
    "long partial_fit": _partial_fit,
    "short stream": _unweighted(_stream),
    "long stream": _unweighted(lambda p: _stream(p, 9)),
    "kron": lambda p: _tensor(sq.kron_lstsq, p),
    "large kron": _unweighted(lambda p: _tensor(sq.kron_lstsq, p, 2**22 // p.a.size + 1)),
    "banded kron": _banded,
    "khatri_rao": lambda p: _tensor(sq.khatri_rao_lstsq, p),
    "large khatri_rao": _unweighted(
        lambda p: _tensor(sq.khatri_rao_lstsq, p, 2**22 // p.a.size + 1)
    ),
    "estimator": _estimator,
}
#: These are asked for a residual within 1.1 times the optimum.
ROUGH = {
    "eps": _lstsq(eps=0.1),
    "unseeded eps": lambda p: sq.lstsq(p.a, p.b, weights=p.weights, ridge=p.ridge, eps=0.1),
    "eps by sketch": _lstsq(eps=0.1, method="precondition"),
    "eps by sparse sign": _lstsq(eps=0.1, sketch="sparse"),
    "one sketch": _lstsq(eps=0.1, method="sketch", trials=3),
    "sketched stream": _unweighted(lambda p: _stream(p, 2, 0.1)),
    "sketched kron": _unweighted(lambda p: _tensor(sq.kron_lstsq, p, 2, eps=0.1, method="sketch")),
    "sampled kron": _unweighted(lambda p: _tensor(sq.kron_lstsq, p, 4, True, eps=0.1)),
    "sketched khatri_rao": _unweighted(
        lambda p: _tensor(sq.khatri_rao_lstsq, p, 2, eps=0.1, method="sketch")
    ),
    "sampled khatri_rao": _unweighted(lambda p: _tensor(sq.khatri_rao_lstsq, p, 4, True, eps=0.1)),
    "sampled by leverage": _unweighted(
        lambda p: _tensor(sq.khatri_rao_lstsq, p, 4, True, eps=0.1, method="leverage")
    ),
}
ROUGH |= {
    f"{name} (iterated)": _iterated(ROUGH[name]) for name in ("sketched kron", "sampled kron")
}


def check(best, name, problem, fit):
    """Holds `fit` to NumPy's `best`, but for the rounding errors that its route cannot see."""
    roundings = 0.0
    if name.startswith(("long", "large", "sketched", "sampled")):
        # It is solved from a summary, and never measured on the rows.
        roundings = 16 * np.finfo(float).eps
    if (
        name in ("long stream solver", "long partial_fit", "long ridge_path")
        and problem.weights is not None
    ):
        # QR for stiff weights clears a row that has cancelled to this level.
        roundings = 256 * np.finfo(float).eps
    if name == "operator":
        # Its products are summed in working precision.
        roundings = np.finfo(float).eps
    if name == "estimator":
        # The intercept of centred features is rounded on its own.
        roundings = np.finfo(problem.a.dtype).eps / 2
    assert fit.x.real.dtype == problem.a.dtype
    best.check(fit, 1.02 if name in EXACT else 1.02 * 1.1, roundings, name in EXACT)
