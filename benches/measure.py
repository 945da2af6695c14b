"""Timing, memory and tables."""

import ctypes
import re
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

rng = np.random.default_rng(0)


class Run(NamedTuple):
    seconds: float
    #: The most resident memory above that at the start, in MB.
    megabytes: float
    result: Any


def status(field: str) -> float:
    """A figure from the kernel's account of this process, in MB."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-6


def release_freed_memory() -> None:
    """Otherwise a call could reuse it, and seem to need none."""
    ctypes.CDLL(None).malloc_trim(0)


def run(call, repeats: int = 3) -> Run:
    """The best time of `repeats`."""
    # Let the last contestant's threads stop spinning.
    time.sleep(0.15)
    release_freed_memory()
    Path("/proc/self/clear_refs").write_text("5")
    before, best = status("VmRSS"), float("inf")
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
    return Run(best, max(status("VmHWM") - before, 0), result)


def race(*calls, repeats: int = 2, rounds: int = 3) -> list[float]:
    """The best time of each, taken in turns so that a slow spell of the machine hits them all."""
    return list(np.min([[run(c, repeats).seconds for c in calls] for _ in range(rounds)], axis=0))


def gaussian(n: int, d: int, order: str = "C") -> np.ndarray:
    return rng.standard_normal((n, d)) if order == "C" else rng.standard_normal((d, n)).T


def shape_name(n: int, d: int) -> str:
    power = str(n.bit_length() - 1).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"2{power} × {d}" if n.bit_count() == 1 else f"{n:,} × {d}"


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
