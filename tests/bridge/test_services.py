"""Threads, forks and signals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sketchlsq as sq
from hosts import posix, run
from truth import assert_close, conditioned, reference

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("cond", [10, 1e9])
def test_eight_threads_get_the_answers_of_one(rng, cond):
    a = conditioned(rng, 12000, 40, cond, 1)[0]
    targets, shared = rng.standard_normal((16, 12000)), sq.factorize(a, rng=0)

    def work(b):
        return [shared.solve(b).x, sq.lstsq(a, b, method="precondition", eps=0.1, rng=1).x]

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(work, targets)), list(map(work, targets)))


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


@posix
def test_ctrl_c_stops_a_large_sparse_solve():
    script = """
import logging, signal
from scipy import sparse
a = sparse.random_array((10**6, 10**5), density=3e-5, format="csr", random_state=rng)
logging.getLogger("sketchlsq").setLevel(logging.INFO)
logging.getLogger("sketchlsq").addFilter(lambda _: signal.setitimer(signal.ITIMER_REAL, 0.01) and 0)
signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    sq.lstsq(a, np.ones((10**6, 8)))
except KeyboardInterrupt:
    print("stopped")
"""
    assert run(script) == "stopped"


@posix
@pytest.mark.parametrize("threads", ["1", "2"])
@pytest.mark.parametrize("method", ["auto", "precondition", "direct"])
def test_ctrl_c_stops_a_solve_that_would_take_days(threads, method):
    script = f"""
import signal, threading
a, b = np.broadcast_to(rng.random(200), (10**12, 200)), np.broadcast_to(1.0, 10**12)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    sq.lstsq(a, b, method='{method}')
except KeyboardInterrupt:
    print(sq.lstsq(np.ones((10**6, 1)), np.full(10**6, 2.0)).x.round(9))
"""
    assert run(script, SKETCHLSQ_NUM_THREADS=threads) == "[2.]"


@posix
@pytest.mark.parametrize(
    "call",
    [
        "sq.khatri_rao_lstsq([f] * 3, np.broadcast_to(1.0, (10**4,) * 3))",
        "sq.kron_lstsq([line] * 3, np.ones((200,) * 3), weights=rng.random((200,) * 3) < 0.001)",
        "sq.kron_lstsq([f] * 4, lambda *at: at[0], eps=0.1)",
    ],
)
def test_ctrl_c_stops_a_tensor_solve(call):
    script = f"""
import signal
from scipy import sparse
f = rng.standard_normal((10**4, 20))
line = sparse.random_array((200, 60), density=0.05, random_state=rng)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.5)
try:
    {call}
except KeyboardInterrupt:
    print("stopped")
"""
    assert run(script) == "stopped"
