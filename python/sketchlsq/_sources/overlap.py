"""Work on one block while the next is fetched.

The fetching stays on the caller's thread, because a source may belong to it, or sit behind a lock
that it holds. The work, which touches only arrays, is what moves.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def overlapped(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map(work, items)``."""
    running: Future[Result] | None = None
    for item in items:
        earlier = None if running is None else [running.result()]
        running = _started(work, item)
        del item
        while earlier:
            yield earlier.pop()
    if running is not None:
        yield running.result()


def _started(work: Callable[[Item], Result], item: Item) -> Future[Result]:
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work(item))
        except BaseException as error:
            future.set_exception(error)

    # An executor would refuse work once the main thread has returned.
    try:
        threading.Thread(target=run, name="sketchlsq-block", daemon=True).start()
    except RuntimeError:
        run()
    return future
