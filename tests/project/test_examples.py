import aircraft
import betas
import cp_als
import delays
import flights
import inpainting
import numpy as np
import pytest
import quantise
import ratings
import sketchlsq as sq
import spectra
import theorem
from scipy import sparse
from sklearn.linear_model import RidgeCV
from statsmodels.formula.api import ols
from truth import assert_close


def test_flights():
    a, b = flights.load()
    x, _, rank, _ = np.linalg.lstsq(a, b)
    assert (a.shape, rank) == ((327_346, 158), 153)
    fits = [sq.lstsq(a, b, method=method, rng=0) for method in ("auto", "precondition")]
    for fit in [*fits, sq.lstsq(sparse.csr_array(a), b, rng=0)]:
        assert (fit.rank, fit.method) == (rank, "precondition")
        assert fit.residual_norm == pytest.approx(8234.5312, abs=1e-4)
        assert_close(fit.x, x, 1e-8)
    assert np.linalg.norm(a @ sq.lstsq(a, b, eps=0.1, rng=0).x - b) <= 1.1 * 8234.5312


@pytest.mark.slow
def test_delays(tmp_path):
    fit, frame = delays.main(str(tmp_path / "picture.png")), flights.read()
    peer = ols("arr_delay ~ dep_delay + distance + air_time + origin + carrier", frame).fit(
        cov_type="cluster", cov_kwds={"groups": 100 * frame.month + frame.day}
    )
    assert_close(fit.stderr[1:4], peer.bse[flights.NUMERIC], 1e-8)
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_theorem(tmp_path):
    trials = theorem.main(str(tmp_path / "picture.png"), seeds=4)
    assert set(trials.route) == {"sketch"} and len(trials) == 2 * 7 * 4
    for measure in theorem.MEASURES:
        assert (trials[measure] > 0).all()
        assert (trials[measure] <= trials[f"{measure} bound"]).mean() >= 0.75
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_inpainting(tmp_path):
    assert inpainting.main(str(tmp_path / "picture.png")) < 0.07
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_quantise(tmp_path):
    plain, rotated = quantise.main(str(tmp_path / "picture.png"), 3000).values()
    assert (np.array(rotated) > plain).all() and rotated[-1] > 0.9
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_cp_als():
    exact, sampled, tensorly = cp_als.main(rank=8, sweeps=4).values()
    assert exact == pytest.approx(tensorly, abs=1e-9) and exact > 0.85
    assert 1 - sampled < 1.1 * (1 - exact)


def test_aircraft(capsys):
    data = aircraft.load()
    one = data[data.tailnum == "N14228"]
    recent = data[data.time_hour > "2013-12-18T04:00:00Z"]
    for found, rows in [
        (aircraft.by_aircraft(data).loc["N14228"], one),
        (aircraft.by_fortnight(data).iloc[-1], recent),
    ]:
        expected = np.linalg.lstsq(rows[aircraft.TERMS], rows.arr_delay)[0]
        np.testing.assert_allclose(found[aircraft.TERMS], expected, rtol=1e-9)
    aircraft.main()
    assert "4,037 aircraft" in capsys.readouterr().out


def test_spectra(tmp_path):
    path = spectra.main(str(tmp_path / "picture.png"))
    peer = RidgeCV(path.ridges, gcv_mode="svd").fit(*spectra.load())
    assert path.ridges[path.best] == peer.alpha_
    assert path.error[path.best] == pytest.approx(-peer.best_score_, rel=1e-6)
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_betas(tmp_path):
    latest = betas.main(str(tmp_path / "picture.png")).query("stock == 'IBM'").tail(250)
    peer, last = ols("gain ~ market", latest).fit(), latest.iloc[-1]
    np.testing.assert_allclose([last.beta, last.stderr], [peer.params.market, peer.bse.market])
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_ratings(capsys):
    ratings.main()
    assert "73,421 × 4,100 by iteration" in (out := capsys.readouterr().out) and "rank 4099" in out
