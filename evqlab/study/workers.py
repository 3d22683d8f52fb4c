"""Spread tasks over local cores or a Dask cluster, and pass on each outcome as it arrives.

A worker takes seconds to start, which is more than many sweeps need. Keeping workers alive would
let them run code that has since been edited. So by default a sweep begins in the calling process,
and new workers take over once enough work is left. Tasks that could kill their process, since they
are large or hold a user's code, go to workers from the start.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import joblib
import psutil
from joblib.externals.loky import ProcessPoolExecutor, process_executor
from tqdm import tqdm

from evq.errors import InputError, missing_extra, whole
from evq.quantum.memory import memory_limit
from evqlab.study.tasks import AnyTask, Row, Task, load_kernels, perform, user_code_in

WORKER_BYTES = 400e6
"""An idle worker: Python, SciPy and Numba."""

START_SECONDS = 2.0
"""About how long a worker takes to start."""
EVIDENCE_SECONDS = 0.3
"""How long tasks must have run before their pace is trusted."""

CONNECT_SECONDS = 15
QUEUED_PER_THREAD = 8
MOST_DEATHS = 3
"""A task under which this many workers died is taken to be the cause."""

_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}


class Failure(NamedTuple):
    """The `key` of a task that failed, the `reason` as a line, and its exception in two parts."""

    key: str
    reason: str
    kind: type[BaseException] = RuntimeError
    message: str = ""


Outcomes = Generator[Row | Failure, None, None]


def attempt(task: AnyTask) -> Row | Failure:
    """Run `task`, and return its row or else the reason that it failed."""
    try:
        return perform(task)
    except Exception as error:  # One run's failure must not cost the others.
        return _failure(task, error)


def worker_count(tasks: Sequence[AnyTask], workers: int | None = None) -> int:
    """Count the workers to start: as asked, or one a core, but no more than memory holds."""
    return _count_for([task.peak_bytes() for task in tasks], workers)


def _count_for(peaks: list[float], workers: int | None) -> int:
    wanted = joblib.cpu_count() if workers is None else whole("workers", workers, low=1)
    largest = max(peaks, default=0)
    memory = min(memory_limit(), psutil.virtual_memory().available)
    return max(1, min(wanted, int(memory / (WORKER_BYTES + largest)), len(peaks)))


def run_tasks(
    tasks: Sequence[AnyTask],
    keep: Callable[[Row | Failure], None],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run `tasks` where `sweep` is asked to, and call `keep` with one outcome at a time."""
    portable = []
    for task in tasks:
        if all(code.packed for code in user_code_in(task)):
            portable.append(task)
        else:
            keep(attempt(task))
    tasks = portable
    if scheduler:
        outcomes = on_cluster(tasks, scheduler)
    else:
        peaks = [task.peak_bytes() for task in tasks]
        count = _count_for(peaks, workers)
        may_begin_here = workers is None and all(map(_is_safe_here, tasks, peaks))
        if may_begin_here and _KEPT.get():
            return _begin_here(tasks, keep, count)
        if may_begin_here and _may_start(count) and not _evq_was_edited():
            return _begin_here(tasks, keep, count)
        outcomes = _on_cores(tasks, count)
    with closing(outcomes):  # Ends the workers, however this loop ends.
        for outcome in outcomes:
            keep(outcome)


_KEPT: ContextVar[list[Any] | None] = ContextVar("kept_workers", default=None)


@contextmanager
def kept_workers(*kinds: type) -> Iterator[None]:
    """Start workers now, to work beside this process in each sweep with the default `workers`.

    This suits a command with many short sweeps, which ends before anyone can edit its code. The
    workers load the code of the `kinds` of task while they wait.
    """
    count = _count_for([WORKER_BYTES] * joblib.cpu_count(), None)
    pools = [_new_pool() for _ in range(count - 1)] if _may_start(count) else []
    token = _KEPT.set(pools)
    try:
        for pool in pools:
            pool.submit(_load, *kinds)
        yield
    finally:
        _KEPT.reset(token)
        _end(pools)


def _load(*kinds: type) -> None:
    """Make a worker ready. Unpickling the `kinds` has imported them."""
    load_kernels()


def _end(pools: list[Any]) -> None:
    for pool in pools:
        pool.shutdown(kill_workers=True)


def on_this_machine(tasks: Sequence[AnyTask], workers: int | None) -> Outcomes:
    """Run `tasks` on local cores. With one worker, or if no child may start, they run here."""
    return _on_cores(tasks, worker_count(tasks, workers))


def _on_cores(tasks: Sequence[AnyTask], count: int) -> Outcomes:
    if not _may_start(count):
        return (attempt(task) for task in tasks)
    return _on_workers(deque(tasks), [_new_pool() for _ in range(count)], stop=Future())


def _may_start(count: int) -> bool:
    return count > 1 and not multiprocessing.current_process().daemon


def _is_safe_here(task: Any, peak_bytes: float) -> bool:
    """Tell whether a task is small and runs only evq's code, so that it cannot kill its process."""
    if _package_of(type(task)) != "evqlab" or peak_bytes > WORKER_BYTES:
        return False
    run = getattr(task, "task", task)
    return not (isinstance(run, Task) and run.has_user_code)


def _evq_was_edited() -> bool:
    """Tell whether a new worker might load other code of evq than this process has."""
    started = psutil.Process().create_time() + 1  # Linux may put it up to a second early.
    now = time.time()
    for name, module in list(sys.modules.items()):
        if name.startswith(("evq.", "evqlab.")):
            with suppress(OSError):
                if started < os.path.getmtime(vars(module).get("__file__") or "") <= now:
                    return True
    return False


class _Pace:
    """Times the tasks that run in this process, to tell whether workers would pay.

    It counts processor time, since a busy machine delays a worker's start as it does the tasks.
    """

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self.last_end = time.process_time()

    def note_end(self) -> None:
        now = time.process_time()
        self.seconds.append(now - self.last_end)
        self.last_end = now

    def is_slow_for(self, waiting: int) -> bool:
        patience = START_SECONDS if self.seconds else 2 * START_SECONDS  # The first loads code.
        if time.process_time() - self.last_end > patience:
            return waiting > 0
        typical = sorted(self.seconds)[:-1]  # The longest may have loaded code.
        if sum(typical) < EVIDENCE_SECONDS:
            return False
        return waiting * sum(typical) / len(typical) > 2 * START_SECONDS


def _begin_here(
    tasks: Sequence[AnyTask], keep: Callable[[Row | Failure], None], count: int
) -> None:
    """Run tasks in this process until `count` workers are ready. A thread starts and feeds them."""
    waiting, pace, stop = deque(tasks), _Pace(), Future[None]()
    keeping, called, ready = threading.Lock(), threading.Event(), threading.Event()
    kept = _KEPT.get()

    def keep_in_turn(outcome: Row | Failure) -> None:
        with keeping:
            keep(outcome)

    def call_workers() -> None:
        while not (kept or pace.is_slow_for(len(waiting))):
            if wait([stop], timeout=0.1).done:
                return
        pools = kept or [_new_pool() for _ in range(min(count, len(waiting)))]
        called.set()
        with closing(_on_workers(waiting, pools, stop, ready, bool(kept))) as outcomes:
            for outcome in outcomes:
                keep_in_turn(outcome)

    with ThreadPoolExecutor(1) as thread:
        feeding = thread.submit(call_workers)
        try:
            while (kept or not ready.is_set()) and not feeding.done():
                task = _take(waiting)
                if task is None:
                    break
                keep_in_turn(attempt(task))
                pace.note_end()
            while called.is_set() and not feeding.done():
                wait([feeding], timeout=0.5)  # On Windows an endless wait would miss Ctrl-C.
        finally:
            stop.set_result(None)
    feeding.result()


def _take(waiting: deque[AnyTask]) -> AnyTask | None:
    """Take the next task. Another thread may be taking the last one."""
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _on_workers(
    waiting: deque[AnyTask],
    pools: list[Any],
    stop: Future,
    ready: threading.Event | None = None,
    are_kept: bool = False,
) -> Outcomes:
    """Run the waiting tasks until `stop` is done. Each pool has one worker, so a death costs one.

    With `ready`, the caller takes tasks too until that is set. Then a worker gets none before it
    has started, and the last one starts after another has, since the caller needs a core.
    """
    deaths = Counter[str]()
    running: dict[Future, tuple[int, AnyTask]] = {}
    starting: dict[Future, int] = {}
    unstarted = list(range(len(pools)))

    def send(slot: int, *call: Any) -> Future:
        while True:
            try:
                return pools[slot].submit(*call)
            except BrokenExecutor:
                pools[slot].shutdown(kill_workers=True)
                pools[slot] = _new_pool()

    def submit(slot: int, task: AnyTask | None) -> None:
        if task is not None:
            running[send(slot, attempt, task)] = slot, task

    def start_worker() -> None:
        slot = unstarted.pop()
        if ready is None:
            submit(slot, _take(waiting))
        else:
            starting[send(slot, _load)] = slot

    try:
        held_back = 1 if ready is not None and len(pools) > 1 else 0
        while len(unstarted) > held_back:
            start_worker()
        while (running or waiting) and not stop.done():
            for future in wait([*running, *starting, stop], 0.05, FIRST_COMPLETED).done - {stop}:
                if future in starting:
                    submit(starting.pop(future), _take(waiting))
                    if unstarted and waiting:
                        start_worker()
                    if ready is not None and not starting:
                        ready.set()
                    continue
                (slot, task), error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor):
                    deaths[task.key] += 1
                    if deaths[task.key] < MOST_DEATHS:
                        submit(slot, task)
                        continue
                submit(slot, _take(waiting))
                yield _failure(task, error) if error else future.result()
    finally:
        if not are_kept:
            _end(pools)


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
                    future = client.submit(attempt, waiting[0], pure=False)
                    finished.add(future)
                    running[future] = waiting.popleft()
            future = next(finished)
            task = running.pop(future)
            try:
                yield future.result()
            except Exception as error:  # Dask gives up on a task that kills several workers.
                yield _failure(task, error)


def _failure(task: AnyTask, error: BaseException) -> Failure:
    # Another process may not be able to import a user's class.
    everywhere = ("builtins", "concurrent", "evq", "evqlab")
    kind = next(base for base in type(error).__mro__ if _package_of(base) in everywhere)
    return Failure(task.key, f"{type(error).__name__}: {error}", kind, str(error))


def _package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]
