"""No hang or crash reaches a host program."""

import numpy as np
import pytest
import sketchlsq as sq
from hosts import posix, run
from scipy import sparse

FILE = """
import threading, time
from sketchlsq._sources import sliced
sliced.BLOCK_BYTES = 100_000
a = rng.random((20_000, 20))
class File:
    shape, dtype = a.shape, a.dtype
    def __getitem__(self, rows):
        time.sleep(0.001)
        return a[rows]
"""


@posix
@pytest.mark.parametrize("call", ["a, a", "File(), a[:, 0]", "a, a[:, 0], progress=True"])
@pytest.mark.thinned(most=1)
def test_exit_while_daemon_threads_solve(call):
    script = f"""
import sys
sys.stderr = open(os.devnull, "w")
def work():
    while True:
        sq.lstsq({call})
for _ in range(4):
    threading.Thread(target=work, daemon=True).start()
class Slow:
    def __del__(self, sleep=time.sleep, write=os.write):
        sleep(0.3)
        write(1, b"finalised")
sys.modules["slow"] = Slow()
time.sleep(0.3)
"""
    assert run(FILE + script) == "finalised"


def test_a_file_is_solved_after_the_main_thread_has_returned():
    script = """
def work():
    threading.main_thread().join()
    print(sq.lstsq(File(), a[:, 0]).rank)
threading.Thread(target=work).start()
"""
    assert run(FILE + script, SKETCHLSQ_NUM_THREADS="2") == "20"


def test_a_solve_inside_the_visitor_of_h5py(tmp_path):
    script = f"""
import h5py
with h5py.File({str(tmp_path / "a.h5")!r}, "w") as file:
    file["a"] = a
    print(file.visititems(lambda _, data: sq.lstsq(data, a[:, 0]).rank))
"""
    assert run(FILE + script) == "20"


@posix
@pytest.mark.parametrize("others", [1, 5])
@pytest.mark.thinned(most=1)
def test_neither_a_solve_nor_ctrl_c_waits_for_solves_that_would_take_days(others):
    script = f"""
import signal
endless = np.broadcast_to(rng.random(20), (10**13, 20)), np.broadcast_to(1.0, 10**13)
for _ in range({others}):
    threading.Thread(target=sq.lstsq, args=endless, daemon=True).start()
time.sleep(0.3)
print(sq.lstsq(a, a[:, 0]).rank)
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    sq.lstsq(*endless)
except KeyboardInterrupt:
    print("stopped")
"""
    assert run(FILE + script, SKETCHLSQ_NUM_THREADS="2").split() == ["20", "stopped"]


@posix
def test_a_limit_on_address_space_is_a_memory_error():
    script = """
import resource
a, b = np.broadcast_to(1.0, (10**5, 6000)), np.ones(10**5)
used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, used + 2**28))
try:
    sq.lstsq(a, b)
except MemoryError:
    print('refused')
"""
    assert run(script) == "refused"


DENSE = "a = rng.random((3000, 300)) * np.geomspace(1, 1e-6, 300); a[:, 0] = a[:, 1]; b = a[:, :9]"
PANEL = """
columns = np.c_[np.arange(4 * 10**5) // 4, 10**5 + np.arange(4 * 10**5) % 3999].ravel()
a = sparse.csr_array((columns**0.0, columns, np.arange(0, len(columns) + 1, 2)))
b = rng.random(a.shape[0])
"""
WIDE = "a = sparse.random_array((99, 10**6), density=1e-5, random_state=rng); b = np.ones(99)"


@posix
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        *((DENSE, each) for each in ["", "method='direct'", "rcond=1e-3", "method='precondition'"]),
        (PANEL, ""),
        (WIDE, ""),
    ],
    ids=["auto", "direct", "rcond", "precondition", "sparse", "wide"],
)
@pytest.mark.thinned(most=1)
def test_no_limit_on_address_space_aborts(problem, options):
    script = f"""
import resource
from scipy import sparse
{problem}
def outcome(spare):
    used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare, used + spare))
    try:
        return 0 if sq.lstsq(a, b, {options}).converged else 2
    except MemoryError:
        return 1
outcomes = set()
for megabytes in [*range(1, 60, 5), *range(60, 500, 23), 4000]:
    if os.fork() == 0:
        os._exit(outcome(megabytes << 20))
    outcomes.add(os.waitstatus_to_exitcode(os.wait()[1]))
print(sorted(outcomes))
"""
    assert run(script, SKETCHLSQ_NUM_THREADS="2", PYTHONWARNINGS="ignore") == "[0, 1]"


@pytest.mark.parametrize(("part", "value"), [("indices", 10**6), ("indptr", 10**9), ("indptr", -5)])
@pytest.mark.parametrize("method", ["auto", "precondition"])
def test_a_sparse_matrix_that_changes_during_a_solve(rng, monkeypatch, part, value, method):
    a = sparse.random_array((5000, 20), density=0.2, format="csr", random_state=rng)

    def corrupt(_note):
        getattr(a, part)[4000] = value

    monkeypatch.setattr("sketchlsq._solvers.solve.log_observer", lambda: corrupt)
    with pytest.raises(ValueError, match="a: was changed while it was being read"):
        sq.lstsq(a, np.ones(5000), method=method)


@posix
def test_a_fork_during_a_push_leaves_the_stream_usable():
    script = """
import signal
stream, has_begun, may_end = sq.StreamSolver(), threading.Event(), threading.Event()
class Slow:
    def __array__(self, dtype=None, copy=None):
        has_begun.set()
        may_end.wait()
        return a
threading.Thread(target=stream.push, args=(Slow(), a)).start()
has_begun.wait()
if os.fork() == 0:
    signal.alarm(30)
    stream.push(a, a)
    os._exit(stream.solve().rank - 20)
may_end.set()
print(os.wait()[1])
"""
    assert run(FILE + script, PYTHONWARNINGS="ignore") == "0"


@posix
def test_a_fork_during_the_first_solve_of_another_thread():
    script = """
import signal
threading.Thread(target=sq.lstsq, args=(a, a)).start()
for _ in range(8):
    if os.fork() == 0:
        signal.alarm(30)
        os._exit(sq.lstsq(a, a).rank - 20)
print({os.wait()[1] for _ in range(8)})
"""
    assert run(FILE + script, SKETCHLSQ_NUM_THREADS="2", PYTHONWARNINGS="ignore") == "{0}"


@posix
@pytest.mark.parametrize(
    "call",
    [
        "sq.lstsq(File(), a[:, 0])",
        "sq.lstsq(csr, a[:, 0])",
        "sq.lstsq_batch(a[None], a[None])",
        "solve_grid(Grid([compressed(csr)], np.ones(30), a, 1e-16), Settings(), 1, None)",
        "sq.lstsq(np.nan * a, a)",
    ],
)
@pytest.mark.thinned(most=1)
def test_many_forks_during_the_first_call_of_another_thread(call):
    # None of these calls BLAS, whose locks are not ours to answer for.
    script = f"""
import contextlib, signal, sys
from scipy import sparse
from sketchlsq._bridge import Grid, Settings, solve_grid
from sketchlsq._input.sparse import compressed
a = rng.random((30, 3))
File.shape, csr = a.shape, sparse.csr_array(a)
def call():
    with contextlib.suppress(np.linalg.LinAlgError):
        {call}
def fails(task):
    if os.fork() == 0:
        signal.alarm(30)
        os._exit(bool(task()))
    return os.wait()[1] != 0
def race():
    # The call's thread will be asked for the GIL at about this time, and give it up at any lock.
    sys.setswitchinterval(delay)
    (first := threading.Thread(target=call)).start()
    while first.is_alive():
        time.sleep(0)
        if os.fork() == 0:
            signal.alarm(20)
            call()
            os._exit(0)
    with contextlib.suppress(ChildProcessError):
        while os.wait()[1] == 0:
            pass
        return True
for delay in np.geomspace(2e-5, 2e-3, 30):
    assert not fails(race)
print("none hung")
"""
    assert run(FILE + script, SKETCHLSQ_NUM_THREADS="2", PYTHONWARNINGS="ignore") == "none hung"


@posix
def test_the_default_thread_count_is_what_the_process_may_use():
    assert (
        run("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); print(sq.get_num_threads())")
        == "1"
    )
