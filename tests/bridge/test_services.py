"""Thread counts, shared factorisations and forks."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sketchlsq as sq
from designs import conditioned
from hosts import posix, run
from truth import assert_close, reference


@pytest.mark.parametrize("cond", [10, 1e9])
def test_eight_threads_get_the_answers_of_one(rng, cond):
    a = conditioned(rng, 12000, 40, cond, 1)[0]
    targets, shared = rng.standard_normal((16, 12000)), sq.factorize(a, rng=0)

    def work(b):
        return [shared.solve(b).x, sq.lstsq(a, b, method="precondition", eps=0.1, rng=1).x]

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(work, targets)), list(map(work, targets)))


LARGE_CALLS = {
    "gram": lambda a: sq.lstsq(a[:, 1:], a[:, 0], rng=0).x,
    "direct": lambda a: sq.lstsq(a[:6000, 1:], a[:6000, 0], method="direct").x,
    "srht": lambda a: sq.SRHT(300, 40 * len(a), rng=0) @ a.reshape(40 * len(a), -1),
    "srct": lambda a: sq.SRCT(300, len(a), rng=0) @ a[:, :21],
    "fwht": lambda a: sq.fwht(a.ravel()[: 2**20]),
    "groups": lambda a: sq.lstsq_grouped(*grouped_rows(a.ravel()[:300_000]))[1].x,
}


def grouped_rows(values):
    return values[:, None], np.sin(values), (900 * values).astype(np.int32)


@pytest.mark.parametrize("name", LARGE_CALLS)
def test_the_number_of_threads_changes_no_bit(rng, name):
    a, found = rng.random((17_000, 400)), []
    for count in (1, 7):
        with sq.num_threads(count):
            found.append(LARGE_CALLS[name](a))
    np.testing.assert_array_equal(*found)


def test_factorize_with_weights_ridge_and_eps(rng):
    a, b = rng.standard_normal((9000, 20)), rng.standard_normal((9000, 3))
    weights = rng.random(9000)
    x, optimum, _ = reference(a, b, weights, 2.0)
    shared = sq.factorize(a, weights=weights, ridge=2.0)
    weights[:] = 0
    assert_close(shared.solve(b).x, x)
    assert (shared.solve(b, eps=0.1).residual_norm <= 1.1 * optimum).all()
    with pytest.raises(ValueError, match="eps: must be in"):
        shared.solve(b, eps=2)


def test_scoped_thread_counts_nest_and_unwind():
    before = sq.get_num_threads()
    with sq.num_threads(3):
        with pytest.raises(KeyError), sq.num_threads(5):
            assert sq.get_num_threads() == 5
            raise KeyError
        assert sq.get_num_threads() == 3
    assert sq.get_num_threads() == before
    for bad in (0, 1.5, 10**6):
        with pytest.raises(ValueError, match="k: "):
            sq.set_num_threads(bad)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SKETCHLSQ_NUM_THREADS": "3", "RAYON_NUM_THREADS": "4"}, "3 9"),
        ({"RAYON_NUM_THREADS": "4", "OMP_NUM_THREADS": "5"}, "4 9"),
        ({"RAYON_NUM_THREADS": "0", "OMP_NUM_THREADS": "5,2"}, "5 9"),
        ({"SKETCHLSQ_NUM_THREADS": "many"}, "must be a positive integer, not 'many'"),
    ],
)
def test_thread_variables(variables, expected):
    script = "k = sq.get_num_threads(); sq.set_num_threads(9); print(k, sq.get_num_threads())"
    assert run(script, **variables).endswith(expected)


@posix
def test_only_large_calls_start_the_pool():
    script = """
def started(): return len(os.listdir('/proc/self/task')) - before
before = len(os.listdir('/proc/self/task'))
sq.lstsq(rng.random((100, 5)), rng.random(100)); sq.fwht(np.ones(1024)); small = started()
sq.lstsq(rng.random((50000, 20)), rng.random(50000)); print(small, started())
"""
    assert run(script, SKETCHLSQ_NUM_THREADS="3") == "0 3"


@posix
def test_a_forked_child_solves_after_its_parent():
    script = """
import multiprocessing
a, b = rng.random((50000, 20)), rng.random(50000)
def solve(_): return sq.lstsq(a, b, method='precondition', rng=0).x
expected = solve(0)
with multiprocessing.get_context('fork').Pool(2) as pool:
    print(all(np.array_equal(x, expected) for x in pool.map_async(solve, range(4)).get(60)))
"""
    assert run(script, SKETCHLSQ_NUM_THREADS="2", PYTHONWARNINGS="ignore") == "True"
