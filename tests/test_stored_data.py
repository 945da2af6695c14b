"""Seeds and pickles from any release keep their meaning. Nothing here may be regenerated."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sketchlsq as sq

HERE = Path(__file__).parent
GOLDEN = np.loadtxt(HERE.parent / "rust/sketchlsq/tests/golden.txt", usecols=range(1, 5))
X = np.arange(1.0, 301)


def operators():
    return [
        sq.SRHT(4, 300, rng=2026),
        sq.SRHT(4, 300, replace=True, rng=2026),
        sq.FJLT(4, 300, rng=2026),
        sq.SRCT(4, 300, rng=2026),
        sq.SparseSign(4, 300, nnz=3, rng=2026),
        *(kind(4, (15, 20), rng=2026) for kind in (sq.TensorSRHT, sq.TensorSRCT, sq.TensorSketch)),
    ]


def test_a_seed_gives_the_operator_that_it_gives_in_rust():
    np.testing.assert_allclose([s @ X for s in operators()], GOLDEN, atol=1e-9)


def test_format_1_opens():
    stored, transpose, fit = pickle.loads((HERE / "data/format-1.pickle").read_bytes())
    np.testing.assert_allclose([s @ X for s in stored], GOLDEN, atol=1e-9)
    np.testing.assert_allclose(X @ transpose, GOLDEN[0], atol=1e-9)
    assert (fit.rank, fit.method, fit.converged, fit.seed) == (1, "direct", True, None)
    np.testing.assert_allclose([*fit.x, fit.residual_norm], [2, np.sqrt(2)])


def test_a_result_in_format_1_unpacks():
    fit = pickle.loads((HERE / "data/format-1.pickle").read_bytes())[2]
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert each[1:] == (pytest.approx([2]), 1, None) and each.route is None


def test_format_2_opens():
    fit = pickle.loads((HERE / "data/format-2.pickle").read_bytes())
    np.testing.assert_allclose(np.hstack(tuple(fit)), [2, 2, 1, np.sqrt(2)])
    assert fit.route == "qr" and fit.stderr is None


def test_format_3_opens():
    """It is the mean of 1 and 3."""
    fit = pickle.loads((HERE / "data/format-3.pickle").read_bytes())
    np.testing.assert_allclose([fit.x, fit.stderr], [[[2]], [[1]]])


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_ridge_path_in_format_1_opens():
    """Its centred data has Σx² = 10 and Σxy = 8."""
    path, model = pickle.loads((HERE / "data/ridge-path-1.pickle").read_bytes())
    np.testing.assert_allclose(path.coef[:, 0], 8 / (10 + path.ridges))
    np.testing.assert_allclose([path.intercept[path.best], *model.predict([[0]])], 3 - 16 / 11)
    with pytest.raises(ValueError, match="format 2, which needs a newer sketchlsq"):
        path.__setstate__({"format": 2})


def test_a_regression_in_format_1_opens():
    fit = pickle.loads((HERE / "data/regression-1.pickle").read_bytes())
    np.testing.assert_allclose(fit.conf_int()[1], [-1.1357239, 3.3357239], rtol=1e-7)
    assert fit.names == ("const", "x1") and "0.5196" in str(fit)
    np.testing.assert_allclose(fit.predict([0, 10]), [1.1, 12.1])
    with pytest.raises(ValueError, match="fit it again"):
        fit.prediction_interval([0])
    with pytest.raises(ValueError, match="format 4, which needs a newer sketchlsq"):
        fit.__setstate__({"format": 4})


def test_a_regression_in_format_2_opens():
    fit = pickle.loads((HERE / "data/regression-2.pickle").read_bytes())
    reach = 4.30265273 * np.sqrt(1.35 * (1 + 1 / 4 + 2.5**2 / 5))
    np.testing.assert_allclose(fit.prediction_interval([4]), [[5.5 - reach, 5.5 + reach]])


@pytest.mark.parametrize("version", [2, 3])
def test_a_collinear_regression_opens(version):
    """It is the fit of that one, with a second column that is twice the first."""
    fit = pickle.loads((HERE / f"data/collinear-{version}.pickle").read_bytes())
    reach = 4.30265273 * np.sqrt(1.35 * (1 + 1 / 4 + 2.5**2 / 5))
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.warns(RuntimeWarning, match="does not determine 1 of these rows"):
            found = each.prediction_interval([[4, 8], [4, 9]])
        np.testing.assert_allclose(found, [[5.5 - reach, 5.5 + reach], [np.nan] * 2])


def test_a_stream_in_format_1_opens_and_goes_on():
    stream, t = pickle.loads((HERE / "data/stream-1.pickle").read_bytes()), np.arange(60.0)
    a, b, weights = np.c_[t**0, t], t % 7, 1 + t % 3
    stream.push(a[50:], b[50:], weights[50:])
    expected = np.linalg.solve(a.T * weights @ a + 0.5 * np.eye(2), a.T * weights @ b)
    np.testing.assert_allclose(stream.solve().x, expected, rtol=1e-12)


def test_a_stored_stream_of_float32_shares_gives_no_errors_for_them():
    """Its columns are 1, u, 1 − u and cos t, for u = sin² t."""
    stream, t = pickle.loads((HERE / "data/single-stream-2.pickle").read_bytes()), np.arange(60.0)
    expected = sq.regress(np.c_[np.sin(t) ** 2, np.cos(t)], t % 7).stderr[-1]
    np.testing.assert_allclose(stream.solve(stderr=True).stderr, [np.nan] * 3 + [expected], 1e-5)


def grown_table():
    """The first column varies only in its last digits. The third is the second, rounded."""
    t = np.arange(60.0)
    frame = pd.DataFrame({"clock": 1.7e18 + 256 * t, "u": np.sin(t), "v": np.sin(t).astype("f4")})
    return frame, t % 7, np.linalg.lstsq(np.c_[t, np.sin(t), t**0], t % 7)[0]


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("version", [1, 2])
def test_grown_fits_keep_their_precisions_and_levels(version):
    """Each has had the first 50 rows."""
    stream, model = pickle.loads((HERE / f"data/grown-{version}.pickle").read_bytes())
    frame, y, (slope, wave, _) = grown_table()
    assert stream.solve().rank == 1
    model.partial_fit(frame[50:], y[50:])
    np.testing.assert_allclose(model.coef_, [slope / 256, wave / 2, wave / 2], rtol=1e-5)


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="format 2, which needs a newer sketchlsq"):
        sq.SRHT(2, 2).__setstate__((2, 2, [2], 0.0, 0))
    with pytest.raises(ValueError, match="format 4, which needs a newer sketchlsq"):
        sq.lstsq([[1]], [1]).__setstate__({"format": 4})


def test_a_seed_samples_the_same_cells():
    asked = []
    ones = np.ones((1000, 1))
    sq.kron_lstsq([ones, ones], lambda i, j: asked.append((i, j)) or i, sketch_size=3, rng=2026)
    assert np.array(asked[0]).tolist() == [[178, 467, 639], [370, 790, 354]]


def test_a_seed_draws_the_same_cells_by_leverage():
    asked, (i, j) = [], np.ogrid[:500, :3]
    factor = np.sin(0.37 * i * (j + 1) + j * j)
    options = {"sketch_size": 4, "method": "leverage", "rng": 2026}
    sq.khatri_rao_lstsq([factor, factor[:400]], lambda i, j: asked.append((i, j)) or i, **options)
    assert np.array(asked[0]).tolist() == [[115, 146, 147, 166], [89, 370, 142, 38]]


def test_a_seed_gives_the_same_approximate_leverage():
    i, j = np.ogrid[:500, :300]
    scores = sq.leverage_scores(np.sin(0.37 * i * (j + 1) + j * j), eps=1, rng=2026)
    np.testing.assert_allclose(scores[:3], [0.91382085, 0.818152013, 0.744828398], rtol=1e-6)


def test_a_seed_gives_the_same_later_trials():
    a, b = np.ones((300, 1)), X
    fit = sq.lstsq(a, b, method="sketch", sketch_size=4, trials=5, rng=2026)
    assert fit.x[0] == pytest.approx(151.34579439252337, rel=1e-12)


def seeded_solves():
    i, j = np.ogrid[:60_000, :300]
    a, b = np.sin(0.37 * i * (j + 1) + j * j), np.cos(np.arange(60_000.0) ** 2)
    narrow = a[:, :10]
    yield sq.lstsq(a, b, eps=0.1, rng=2026)
    yield sq.lstsq(narrow, b, eps=0.1, method="precondition", rng=2026)
    for sketch in ("srht", "fjlt", "srct", "sparse"):
        yield sq.lstsq(narrow, b, eps=0.1, method="sketch", sketch=sketch, rng=2026)
    yield sq.lstsq_stream([(narrow, b)], rng=2026)
    factors, cells = [a[:300, :2], a[:200, 2:5]], b.reshape(300, 200)
    for method in ("sketch", "sample"):
        yield sq.kron_lstsq(factors, cells, eps=0.1, method=method, rng=2026)


def test_a_seed_and_eps_give_the_same_plan_and_answer():
    found = [(fit.sketch_size, fit.x.flat[0]) for fit in seeded_solves()]
    expected = [(7200, -0.00441136303), (240, 0.0257249859), (221, 0.0222665733)]
    expected += [(305, -0.0790743526), (305, 0.0301844659), (221, 0.191592809)]
    expected += [(430, 0.110984681), (236, -0.123940151), (288, -0.0550228404)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
