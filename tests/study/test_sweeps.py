import os
import re
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from threading import Barrier
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from cases import CHAIN, NEEDS_SIGNALS, OWN, FatalTask, small_tasks, without_times
from distributed import LocalCluster
from ipykernel.iostream import OutStream

import evq
import evqlab
from evqlab.study import store, workers
from evqlab.study.notebook import Study
from evqlab.study.store import read_lines
from evqlab.study.tasks import perform
from evqlab.study.workers import worker_count

SLOW = {"count": 20, "budget": 400}
SCRIPT = f"""
import os, signal, sys, time, evqlab
print(os.getpid(), flush=True)  # On Windows, a virtual environment starts Python as a child.
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
from cases import FatalTask, small_tasks
class Endless(FatalTask):  # However late the test stops the sweep, work is left.
    def perform(self):
        time.sleep(3600)
*tasks, last = small_tasks(**{SLOW})
evqlab.sweep([*tasks, Endless(last, None, 0)], sys.argv[1], workers=2, progress=False)
"""


@pytest.fixture
def table(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return without_times(sweep(small_tasks(**SLOW), tmp_path_factory.mktemp("plain") / "runs.csv"))


@pytest.fixture
def process(root, table):
    """A sweep with two workers, in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", SCRIPT, table]
    with subprocess.Popen(command, cwd=root / "tests", **pipes) as process:
        yield process
        process.kill()


def sweep(tasks, table, **options):
    return evqlab.sweep(tasks, table, **{"workers": 1, "progress": False, **options})


def link_to(table):
    """A symbolic link; on Windows, where that takes special rights, a hard one."""
    link = table.with_name("link.csv")
    link.hardlink_to(table) if os.name == "nt" else link.symlink_to(table)
    return link


def wait_for_rows(table, process, count=3):
    while len(read_lines(table)) < count:
        assert process.poll() is None
        time.sleep(0.01)


def workers_of(pid):
    living = [child for child in psutil.Process(pid).children() if child.status() != "zombie"]
    return [child for child in living if "popen_loky" in " ".join(child.cmdline())]


def test_results_do_not_depend_on_order_or_workers_or_their_deaths(
    table, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(workers, "MOST_DEATHS", 2)
    tasks = small_tasks(**SLOW)[::-1]
    tasks[3] = FatalTask(tasks[3], tmp_path / "once", deaths=1)
    hopeless = FatalTask(small_tasks(1)[0], tmp_path / "always", deaths=99)
    monkeypatch.setenv("TMPDIR", str(tmp_path / ("not there, and long " * 8)))
    filters = list(warnings.filters)
    with pytest.raises(evqlab.SweepError, match=r"(?s)1 run.*TerminatedWorker") as caught:
        sweep([hopeless, *tasks], table, workers=2)
    assert warnings.filters == filters
    assert not workers_of(os.getpid())
    assert [task for task, _ in caught.value.failures] == [hopeless]
    assert [len((tmp_path / name).read_text()) for name in ("once", "always")] == [2, 2]
    runs = sweep(small_tasks(**SLOW), table)
    assert (runs.attrs["computed"], without_times(runs)) == (0, expected)


def test_a_row_repeats_from_its_own_inputs(table):
    (task,) = small_tasks(1)
    row = sweep([task], table).iloc[0]
    h = evq.encode(
        evq.load_instance(table.parent / "instances" / f"{row.instance}.json"), row.encoding
    )
    run = evq.run_qaoa(h, row.depth, row.protocol, row.budget, row.shots, task.run_seed)
    assert row.mean_gap == pytest.approx(evq.metrics(h, run.samples).mean_gap)
    np.testing.assert_allclose(row.angles, run.angles, atol=1e-8)
    assert pd.read_csv(table).mean_gap[0] == pytest.approx(row.mean_gap)


@pytest.mark.parametrize("stop", ["kill", pytest.param("interrupt", marks=NEEDS_SIGNALS)])
def test_a_stopped_sweep_resumes_to_the_same_results(table, process, expected, stop):
    wait_for_rows(table, process)
    living = workers_of((sweeper := psutil.Process(int(process.stdout.readline()))).pid)
    assert len(living) == 2
    sweeper.kill() if stop == "kill" else sweeper.send_signal(signal.SIGINT)
    process.wait()
    for _ in range(60_000):  # Only so that a failure ends.
        with suppress(psutil.NoSuchProcess):
            living = [w for w in living if w.is_running() and w.status() != "zombie"]
        time.sleep(0.01 * bool(living))
    assert not living
    resumed = sweep(small_tasks(**SLOW), table)
    assert resumed.attrs["reused"] >= 3
    assert resumed.attrs["computed"] > 0
    assert without_times(resumed) == expected


@pytest.mark.parametrize("lost", [2, 9, 40, 200])
def test_a_half_written_row_is_recomputed(table, lost):
    whole = sweep(small_tasks(), table)
    table.write_bytes(table.read_bytes()[:-lost])
    table.chmod(0o600)
    before = table.stat()
    again = sweep(small_tasks(), link_to(table))
    assert (table.stat().st_ino, table.stat().st_mode) == (before.st_ino, before.st_mode)
    assert again.attrs == {"reused": 5, "computed": 1}
    assert without_times(again) == without_times(whole) == without_times(evqlab.read_results(table))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace(",qudit,", ",qubit,", 1), "damaged at line 2"),
        (lambda text: text.replace("\n1,", "\n2,"), "newer"),
        (lambda text: "name,age\nAda,36\n", "not the header"),
    ],
)
def test_a_damaged_or_newer_table_is_left_alone(table, damage, message):
    sweep(small_tasks(3), table)
    table.write_text(text := damage(table.read_text()))
    with pytest.raises(evq.InputError, match=message):
        sweep(small_tasks(), table)
    assert table.read_text() == text


@pytest.mark.parametrize(
    "save",
    [
        lambda raw: raw[:-1],
        lambda raw: raw + b"\n\n",
        lambda raw: raw + b"\0" * 50,
        lambda raw: raw[:-30] + b"\n",
        lambda raw: b"\xef\xbb\xbf" + raw.replace(b"\n", b"\r\n"),
        lambda raw: b"\xef\xbb\xbf" + raw.partition(b"\n")[0],
        lambda raw: raw[:20],
    ],
)
def test_a_table_as_an_editor_or_a_crash_leaves_it_takes_more_rows(table, save):
    sweep(small_tasks(3), table)
    table.write_bytes(save(table.read_bytes()))
    runs = sweep(small_tasks(5), table)
    assert list(pd.read_csv(table, dtype=str).key) == list(runs.key)


def test_an_append_reads_neither_the_table_nor_more_than_its_last_row(table, monkeypatch):
    row = perform(small_tasks(1)[0]) | {"trace": "[" + "1.5," * 20_000 + "0]"}
    lines = [store.to_line(row | {"key": f"{k:016x}"}) for k in range(40)]
    appender, checked, is_whole = store.Appender(table), [], store._is_whole
    monkeypatch.setattr(store, "_is_whole", lambda line: checked.append(line) or is_whole(line))
    for k in range(0, 40, 2):
        store.append_line(table, lines[k])
        appender.add(lines[k + 1])
    assert len(checked) <= 2 * len(lines)
    assert list(read_lines(table).values()) == lines


def test_a_writer_notices_that_its_table_was_replaced(table):
    first, second = (store.to_line(perform(task)) for task in small_tasks(2))
    appender = store.Appender(table)
    appender.add(first)
    table.unlink()
    store.append_line(table, second)
    assert (appender.add(second), appender.add(first)) == (second, first)
    assert table.read_text().splitlines()[1:] == [second, first]


def test_two_writers_store_each_run_once(table, expected, monkeypatch):
    both_have_computed, add = Barrier(2, timeout=600), store.Appender.add

    def add_at_once(appender, line):
        both_have_computed.wait()
        return add(appender, line)

    monkeypatch.setattr(store.Appender, "add", add_at_once)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: sweep(small_tasks(**SLOW), table), range(2))
    assert list(first.seconds) == list(second.seconds)
    runs = sweep(small_tasks(**SLOW), table)
    assert (runs.attrs["computed"], len(pd.read_csv(table))) == (0, SLOW["count"])
    assert without_times(runs) == expected


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        *(("tasks", value) for value in (None, "abc", [1], small_tasks(1)[0])),
        *(("table", value) for value in (None, "", 3)),
        *(("also_read", value) for value in ("runs.csv", [None])),
        *(("workers", value) for value in (0, True, 1.5)),
        *(("instance_folder", value) for value in (3, "")),
        ("scheduler", 8786),
        ("progress", "no"),
    ],
)
def test_a_senseless_argument_is_named(table, argument, value):
    with pytest.raises(evq.InputError, match=f"^{argument}"):
        evqlab.sweep(**{"tasks": [], "table": table, argument: value})


def test_a_place_that_takes_no_table_is_named(tmp_path, write):
    for place in (tmp_path, write("a file") / "runs.csv"):
        with pytest.raises(evq.InputError, match="cannot be"):
            sweep(small_tasks(1), place, instance_folder=tmp_path)


def test_a_summary_never_replaces_stored_runs(tmp_path):
    study = Study(tmp_path, reuse=False, workers=1)
    runs = study.sweep("mine", pd.DataFrame({"task": small_tasks(2), "label": ["a", "b"]}))
    assert list(runs.label) == ["a", "b"]
    with pytest.raises(evq.InputError, match="holds stored runs"):
        study.save_table(runs, "mine")
    with pytest.raises(evq.InputError, match="inside the output folder"):
        study.save_table(runs, "../mine")
    with pytest.raises(evq.InputError, match="own column 'depth'"):
        study.sweep("mine", pd.DataFrame({"task": small_tasks(1), "depth": 2}))


def test_a_study_finds_runs_in_a_table_that_has_grown(tmp_path):
    study, tasks = Study(tmp_path, reuse=False, workers=1), small_tasks(3)
    study.sweep("first", pd.DataFrame({"task": tasks[:1]}))
    study.sweep("first", pd.DataFrame({"task": tasks[:2]}))
    study.sweep("second", pd.DataFrame({"task": tasks}))
    assert list(read_lines(tmp_path / "data/results/second.csv")) == [tasks[2].key]


def test_a_tilde_is_the_home_folder(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Study("~/study", reuse=False, workers=1).sweep("mine", pd.DataFrame({"task": small_tasks(1)}))
    table = "~/study/data/results/mine.csv"
    store.merge_tables(table, "~/merged.csv")
    store.append_line("~/appended.csv", *read_lines(table).values())
    assert store.is_result_table("~/merged.csv")
    assert read_lines("~/merged.csv") == read_lines("~/appended.csv") != {}
    assert os.listdir() == ["home"]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_only(table, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    sweep(small_tasks(1), table, progress=True)
    assert ("1/1" in capsys.readouterr().err) == terminal


def test_a_bar_shows_in_a_notebook(table, monkeypatch):
    class Cell(OutStream):
        """A kernel's stream, which is no terminal, without the kernel."""

        def __init__(self):
            self.shown, self.pub_thread, self._isatty = [], None, False
            self.write, self.flush, self.close = self.shown.append, list, list

    monkeypatch.setattr(sys, "stderr", cell := Cell())
    sweep(small_tasks(1), table, progress=True)
    assert not cell.isatty()
    assert "1/1" in "".join(cell.shown)


def test_one_failing_run_costs_no_other(table):
    tasks = small_tasks(4)
    hopeless = replace(tasks[0].instance, vehicles=[evq.Vehicle(0, 9, 9)])
    with pytest.raises(evqlab.SweepError) as caught:
        sweep([*(replace(task, instance=hopeless) for task in tasks[:2]), *tasks], table)
    count, cause, kept = str(caught.value).splitlines()
    assert (count, kept) == ("2 run(s) failed.", f"The others are kept in {table}")
    assert cause.startswith("InfeasibleError: ")
    assert len(evqlab.read_results(table)) == 4


def test_the_worker_count_heeds_memory(monkeypatch):
    large = [evqlab.Task(evq.random_instance(3, 3, 3), "qubit", 1)] * 8
    monkeypatch.setenv("EVQ_MEMORY_GB", "1.5")
    assert (worker_count(large, 2), worker_count(small_tasks(), 2)) == (1, 2)


@pytest.mark.slow
def test_a_worker_that_keeps_a_large_state_is_not_replaced():
    """This rests on a private setting of loky. If that goes, workers restart with a warning."""

    def keep(numbers):
        sys.kept = np.ones(numbers)
        time.sleep(1.1)  # loky looks for leaks once a second.
        return os.getpid()

    with workers.worker_pool(1) as pool:
        assert len({pool.submit(keep, numbers).result() for numbers in (0, 50_000_000, 0)}) == 1


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_though_a_worker_dies(table, tmp_path):
    mine = [
        evqlab.Task(OWN, "mine", 2, r, budget=9, options={"mixer": lambda d: CHAIN(d)})
        for r in range(30)
    ]
    mine[7] = replace(mine[7], options={"optimizer": lambda f, x: x + len(CHAIN(2)) * f(x)})
    tasks = [*mine, *small_tasks(3)]
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        fatal = FatalTask(tasks[0], tmp_path / "once", deaths=1)
        sweep([fatal, *tasks[1:5]], table, scheduler=cluster.scheduler_address)
        there = sweep(tasks, table, scheduler=cluster.scheduler_address)
    assert (there.attrs, (tmp_path / "once").read_text()) == ({"reused": 5, "computed": 28}, "xx")
    assert without_times(there) == without_times(sweep(tasks, tmp_path / "here.csv"))


def test_a_failure_tells_its_class_and_message(table):
    class RefusedError(evq.InputError):
        pass

    class Refusing(FatalTask):
        def perform(self):
            raise RefusedError("depth: too deep: really")

    with pytest.raises(evqlab.SweepError) as caught:
        sweep([Refusing(small_tasks(1)[0], None, 0)], table)
    ((task, reason),) = caught.value.failures
    assert reason == "RefusedError: depth: too deep: really"
    assert caught.value.errors == [(task, evq.InputError, "depth: too deep: really")]


def test_sweeps_share_a_bar_that_names_its_stage(table, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with evqlab.study.Progress("race") as bar:
        for stage, count in (("tuning", 1), ("measuring", 3)):
            bar.stage(stage)
            sweep(small_tasks(count), table, progress=bar)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "race: tuning" in shown
    assert re.search("race: measuring.* 3/3", shown.rpartition("\r")[2])


def test_a_table_is_parsed_again_only_once_it_has_changed(table, monkeypatch):
    sweep(small_tasks(2), table)
    parsed, parse = [], store._parsed
    monkeypatch.setattr(store, "_parsed", lambda *given: parsed.append(1) or parse(*given))
    for _ in range(3):
        read_lines(table).clear()
        assert sweep(small_tasks(2), table).attrs["reused"] == 2
    assert len(parsed) == 1
    before = table.stat()
    table.write_bytes(table.read_bytes().replace(b",qudit,", b",qubit,", 1))
    os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(evq.InputError, match="damaged"):
        sweep(small_tasks(2), table)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(workers.joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(workers, "_evq_was_edited", lambda: False)


def test_a_short_sweep_starts_no_worker(table, two_cores, monkeypatch):
    monkeypatch.setattr(workers, "START_SECONDS", np.inf)
    monkeypatch.setattr(workers, "_new_pool", None)
    assert sweep(small_tasks(), table, workers=None).attrs["computed"] == 6


def test_workers_take_over_from_a_long_task(table, expected, two_cores, monkeypatch):
    tasks, here = small_tasks(**SLOW), []

    def outlast_the_others(task):
        here.append(task)
        while len(read_lines(table)) < len(tasks) - 1:
            time.sleep(0.01)
        return perform(task)

    monkeypatch.setattr(workers._Pace, "is_slow_for", lambda pace, waiting: bool(here))
    monkeypatch.setattr(workers, "perform", outlast_the_others)
    assert without_times(sweep(tasks, table, workers=None)) == expected
    assert here == tasks[:1]
    assert not workers_of(os.getpid())


@pytest.mark.slow
def test_kept_workers_serve_many_sweeps_and_end_with_their_block(table, two_cores, monkeypatch):
    def outlast_the_others(task):
        while len(read_lines(table)) < count - 1:
            time.sleep(0.01)
        return perform(task)

    monkeypatch.setattr(workers, "perform", outlast_the_others)
    with workers.kept_workers():
        (worker,) = workers_of(os.getpid())
        for count in (3, 6):
            assert sweep(small_tasks(count), table, workers=None).attrs["computed"] == 3
            assert workers_of(os.getpid()) == [worker]
        worker.kill()
        count = 9
        assert sweep(small_tasks(count), table, workers=None).attrs["computed"] == 3
    assert not workers_of(os.getpid())


def test_only_small_tasks_of_evq_begin_in_the_calling_process():
    class Mine(evq.Hamiltonian):
        pass

    (small,) = small_tasks(1)
    large = evqlab.Task(evq.random_instance(3, 3, 3), "qubit", 1)
    tasks = small, large, FatalTask(small, None, 0), evqlab.Task(Mine([2], [0, 1]), "mine", 1)
    assert [task for task in tasks if workers._is_safe_here(task, task.peak_bytes())] == [small]


def test_an_edit_to_evq_since_this_process_began_is_noticed(tmp_path, monkeypatch):
    (file := tmp_path / "edited.py").touch()
    loaded = {"evq.edited": SimpleNamespace(__file__=str(file))}
    monkeypatch.setattr(workers, "sys", SimpleNamespace(modules=loaded))
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: 5000)
    for changed in (4000, 6000):
        os.utime(file, (changed, changed))
        assert workers._evq_was_edited() == (changed > 5000)


@pytest.mark.parametrize(
    ("seconds", "waiting", "pays"),
    [([3, 0.01, 0.01], 500, False), ([0.1] * 9, 10, False), ([0.1] * 9, 500, True)],
)
def test_workers_are_called_only_where_they_pay(seconds, waiting, pays):
    pace = workers._Pace()
    pace.seconds, pace.last_end = seconds, np.inf
    assert pace.is_slow_for(waiting) == pays
