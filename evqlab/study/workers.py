"""Spread tasks over local cores or a Dask cluster, and yield each outcome as it arrives."""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import psutil
from joblib.externals.loky import ProcessPoolExecutor, process_executor
from tqdm import tqdm

from evq.errors import InputError, missing_extra, whole
from evq.quantum.memory import memory_limit
from evqlab.study.tasks import AnyTask, Row, perform

WORKER_BYTES = 400e6
"""An idle worker: Python, SciPy and Numba."""

CONNECT_SECONDS = 15
QUEUED_PER_THREAD = 8
MOST_DEATHS = 3
"""A task under which this many workers died is taken to be the cause."""

_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}


class Failure(NamedTuple):
    """The `key` of a task that failed, and the `reason`."""

    key: str
    reason: str


Outcomes = Generator[Row | Failure, None, None]


def attempt(task: AnyTask) -> Row | Failure:
    """Run `task`, and return its row or else the reason that it failed."""
    try:
        return perform(task)
    except Exception as error:  # One run's failure must not cost the others.
        return _failure(task, error)


def worker_count(tasks: Sequence[AnyTask], workers: int | None = None) -> int:
    """Count the workers to start: as asked, or one a core, but no more than memory holds."""
    wanted = joblib.cpu_count() if workers is None else whole("workers", workers, low=1)
    largest = max((task.peak_bytes() for task in tasks), default=0)
    memory = min(memory_limit(), psutil.virtual_memory().available)
    return max(1, min(wanted, int(memory / (WORKER_BYTES + largest)), len(tasks)))


def on_this_machine(tasks: Sequence[AnyTask], workers: int | None) -> Outcomes:
    """Run `tasks` on local cores. With one worker, or if no child may start, they run here."""
    count = worker_count(tasks, workers)
    if count == 1 or multiprocessing.current_process().daemon:
        return (attempt(task) for task in tasks)
    return _on_workers(tasks, count)


def _on_workers(tasks: Sequence[AnyTask], count: int) -> Outcomes:
    """Give each worker a pool of its own, so that its death costs one task and no other."""
    waiting, deaths = deque(tasks), Counter[str]()
    pools = [_new_pool() for _ in range(count)]
    running: dict[Future, tuple[int, AnyTask]] = {}

    def start_next(slot: int) -> None:
        while waiting:
            try:
                future = pools[slot].submit(attempt, waiting[0])
                running[future] = slot, waiting.popleft()
                return
            except BrokenExecutor:
                pools[slot].shutdown(kill_workers=True)
                pools[slot] = _new_pool()

    try:
        for slot in range(count):
            start_next(slot)
        while running:
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            (slot, task), error = running.pop(future), future.exception()
            if died := isinstance(error, BrokenExecutor):
                deaths[task.key] += 1
            if again := died and deaths[task.key] < MOST_DEATHS:
                waiting.appendleft(task)
            start_next(slot)
            if not again:
                yield _failure(task, error) if error else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


@contextmanager
def worker_pool(count: int) -> Iterator[Executor]:
    """Give `count` workers like those of a sweep. On leaving, end them, busy or not."""
    pool = _new_pool(count)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _new_pool(count: int = 1) -> Any:
    return ProcessPoolExecutor(count, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD)


def _follow(sweeper: int) -> None:
    """Leave interrupts to the sweep's process, and end when it does, even if it is killed."""

    def watch() -> None:
        while psutil.pid_exists(sweeper) and os.getppid() == sweeper:
            time.sleep(0.5)
        os._exit(1)

    # loky would take a large state for a leak, replace this worker, and warn of it.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed worker would leak.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(tasks: Sequence[AnyTask], address: str) -> Outcomes:
    """Run `tasks` on the Dask cluster at `address`. Problems and rows travel, and no file does."""
    try:
        from distributed import Client, as_completed
    except ModuleNotFoundError as error:
        if error.name != "distributed":  # It is installed, and something else is wrong.
            raise
        raise missing_extra("a cluster", "dask") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: cannot reach {address!r}: {error}") from None
    with client:
        waiting, running, window = deque(tasks), dict[Any, AnyTask](), 0
        finished = as_completed(loop=client.loop)
        while waiting or running:
            # Each task holds a copy of its problem, so the scheduler gets only a few a worker.
            if waiting and len(running) <= window // 2:
                if client.status != "running":
                    raise InputError(f"scheduler: lost {address!r}; the finished runs are stored")
                window = QUEUED_PER_THREAD * (1 + sum(client.nthreads().values()))
                while waiting and len(running) < window:
                    finished.add(future := client.submit(attempt, waiting[0], pure=False))
                    running[future] = waiting.popleft()
            task = running.pop(future := next(finished))
            try:
                yield future.result()
            except Exception as error:  # Dask gives up on a task that kills several workers.
                yield _failure(task, error)


def _failure(task: AnyTask, error: BaseException) -> Failure:
    return Failure(task.key, f"{type(error).__name__}: {error}")
