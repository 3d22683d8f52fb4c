"""Time and peak memory, measured so that a noisy machine treats every contender alike."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil

Rows = Iterator[dict[str, Any]]
BATCH_SECONDS = 0.03


def timed(call: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> float:
    """The mean time of a call, over one short batch."""
    count, began = 0, clock()
    while not count or clock() - began < BATCH_SECONDS:
        call()
        count += 1
    return (clock() - began) / count


def interleaved(
    calls: Mapping[str, Any], seconds: float, timer: Callable[[Any], float] = timed
) -> dict[str, float]:
    """The median time of each call. They take turns, for three rounds or more."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    rounds, deadline = 0, time.perf_counter() + seconds
    while rounds < 3 or time.perf_counter() < deadline:
        rounds += 1
        for name, call in calls.items():
            times[name].append(timer(call))
    return {name: statistics.median(values) for name, values in times.items()}


def peak_bytes() -> int:
    """This process's highest resident memory so far."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss starts from the parent's.
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource  # Windows has none.

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
