"""SIGINT stops every long call, on one thread and on two."""

import pytest
from hosts import posix, run

#: Each call would take many seconds, and most would take days.
SCRIPT = """
import signal, threading, time
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sketchlsq.sklearn import SketchedLinearRegression

def repeated(*shape):
    return np.broadcast_to(rng.random(shape[-1]), shape)

tall, ones = repeated(10**12, 200), np.broadcast_to(1.0, 10**12)
wide_rows, short = repeated(10**6, 3000), rng.random(10**6)
square, factor = rng.standard_normal((3000, 3000)), rng.standard_normal((10**4, 20))
line = sparse.random_array((200, 60), density=0.05, random_state=rng)
entries = 10 ** rng.uniform(-3, 3, 900_000), rng.integers(280_000, size=900_000)
graph = sparse.csr_array((*entries, np.arange(0, 900_001, 3)), shape=(300_000, 280_000))
rough = rng.random(300_000)

def interrupt(name, call):
    # The clock is the CPU's, so that a busy machine does not change the outcome.
    sent, start, is_over = [], time.process_time(), threading.Event()
    def watch():
        while time.process_time() < start + 0.7 and not is_over.wait(0.01):
            pass
        sent.append(time.process_time())
        is_over.is_set() or os.kill(os.getpid(), signal.SIGINT)
    threading.Thread(target=watch).start()
    try:
        call()
        is_over.set()
        print(name, "ended by itself")
    except KeyboardInterrupt:
        if time.process_time() > sent[0] + 5:
            print(name, "went on")

signal.signal(signal.SIGINT, signal.default_int_handler)
for call in {calls}:
    interrupt(call, lambda: eval(call))
print(sq.lstsq(np.ones((10**6, 1)), np.full(10**6, 2.0)).x.round(9))
"""
CALLS = [
    "sq.lstsq(tall, ones)",
    "sq.lstsq(tall, ones, eps=0.1)",
    "sq.lstsq(tall, ones, method='precondition')",
    "sq.lstsq(tall, ones, method='direct')",
    "sq.lstsq(tall, ones, bounds=(0, 1))",
    "sq.lstsq(square[:1500], square[:1500, :99], bounds=(0, np.inf))",
    "sq.lstsq(graph, rough)",
    "sq.lstsq(graph.T, rough[:280_000])",
    "sq.lstsq(aslinearoperator(graph), rough)",
    "sq.factorize(tall)",
    "sq.factorize(graph)",
    "sq.factorize(square[:, :999]).solve(repeated(3000, 10**4))",
    "sq.lstsq_batch(np.broadcast_to(factor, (10**6, 10**4, 20)), factor[:, 0])",
    "sq.lstsq_rolling(np.tile(factor, (20, 3)), np.ones(200_000), 5000)",
    "sq.lstsq_grouped(repeated(10**7, 300), ones[: 10**7], np.arange(10**7) % 9000)",
    "sq.StreamSolver().push(tall, ones)",
    "sq.lstsq_stream([(tall[: 10**9], ones[: 10**9])], eps=None)",
    "sq.lstsq_stream((factor, factor) for _ in range(10**9))",
    "sq.compress(tall, ones)",
    "sq.regress(wide_rows, short, cov='HC3')",
    "sq.ridge_path(wide_rows, short, [1, 2])",
    "sq.leverage_scores(wide_rows)",
    "SketchedLinearRegression().fit(wide_rows, short)",
    "sq.khatri_rao_lstsq([factor] * 3, np.broadcast_to(1.0, (10**4,) * 3))",
    "sq.kron_lstsq([rng.random((10**6, 2))] * 2, repeated(10**6, 10**6))",
    "sq.kron_lstsq([line] * 3, np.ones((200,) * 3), weights=rng.random((200,) * 3) < 0.001)",
    "sq.kron_lstsq([factor] * 4, lambda *at: at[0], eps=0.1)",
    "sq.SRHT(64, 10**9) @ tall[: 10**9]",
    "sq.SparseSign(64, 10**9) @ tall[: 10**9]",
    "sq.partial_fwht(tall[: 2**30], [5], axis=0)",
]


@posix
@pytest.mark.parametrize("threads", [pytest.param("1", marks=pytest.mark.slow), "2"])
def test_sigint_stops_each_entry_point(threads):
    assert run(SCRIPT.format(calls=CALLS), SKETCHLSQ_NUM_THREADS=threads) == "[2.]"
