"""A change to the code that would alter the published runs fails here."""

from functools import cache
from itertools import islice
from pathlib import Path

import pandas as pd
import pytest

import evq
import evqlab
from evq.quantum.encoding import log10_states
from evqlab.cli._rebuild import differing_inputs, handed_over, notebooks_for, task_of
from evqlab.cli._recompute import expected_seconds, recompute
from evqlab.programs import random_program
from evqlab.study.store import is_result_table
from evqlab.study.tasks import instance_id

DATA = Path(__file__).resolve().parents[2] / "data"
INSTANCES = DATA / "instances"
TABLES = sorted(filter(is_result_table, (DATA / "results").glob("*.csv")))
KIND = ["protocol", "options", "encoding"]
SECONDS, MOST_RUNS = 0.5, 12


@cache
def runs_in(table):
    return evqlab.read_results(table).sort_values("key")


def fleet_runs(table):
    """A row names a program or a user's Hamiltonian, which has no alpha, by its digest alone."""
    runs = runs_in(table)
    return runs[runs.alpha.notna()]


def assert_recomputes(task, row):
    assert task is not None, f"{row.key} cannot be rebuilt"
    assert task.key == row.key, f"{row.key} is superseded; remove it, and run make figures"
    assert not differing_inputs(row, task.inputs), row.key
    assert (finding := recompute(task, row._asdict())).agrees, (row.key, finding)


def log10_size(instance):
    return log10_states(evq.load_instance(INSTANCES / f"{instance}.json"), "qudit")


def quick_sample(runs):
    """The kinds of run take turns, until they have used `SECONDS` of stored time."""
    runs = runs.assign(seconds=[expected_seconds(row) for row in runs.itertuples()])
    runs = runs[runs.seconds <= max(SECONDS / 2, runs.seconds.min())]
    turn = runs.groupby(KIND).cumcount().sort_values(kind="stable")
    runs = runs.loc[turn.index].head(MOST_RUNS)
    return runs[runs.seconds.cumsum().shift(fill_value=0) < SECONDS]


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_each_table_is_whole(table):
    runs = runs_in(table)
    assert len(runs) == len(table.read_bytes().splitlines()) - 1
    assert runs.key.is_unique
    shares = runs[["feasible_share", "success", "p_optimum"]].astype(float)
    assert not ((shares < 0) | (shares > 1 + 1e-6)).any(axis=None)
    for name in set(runs.instance[runs.alpha.notna()]):
        assert instance_id(evq.load_instance(INSTANCES / f"{name}.json")) == name


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_a_sample_of_each_table_recomputes(table):
    runs = fleet_runs(table)
    for row in runs.groupby(KIND).head(1).itertuples():
        assert (task := task_of(row, INSTANCES)), f"{row.key} cannot be rebuilt"
        assert not differing_inputs(row, task.inputs), row.key
    if runs.empty:  # Only their notebook can give these tasks.
        rows = list(quick_sample(runs_in(table)).itertuples())
        keys = [row.key for row in rows]
        notebook, *_ = notebooks_for(table.stem, DATA.parent / "notebooks")
        received, reason = handed_over(notebook, keys, keys)
        assert not reason
        sample = [(received[row.key][1], row) for row in rows]
    else:
        sample = [(task_of(row, INSTANCES), row) for row in quick_sample(runs).itertuples()]
    assert sample
    for task, row in sample:
        assert_recomputes(task, row)


@pytest.mark.parametrize("most_kinds", [40, pytest.param(None, marks=pytest.mark.slow)])
def test_each_kind_of_gate_count_of_a_small_fleet_recomputes(most_kinds):
    runs = pd.concat(map(fleet_runs, TABLES))
    counts = runs[runs.options.str.contains('"tally"')].drop_duplicates("key")
    is_small = {name: log10_size(name) < 7 for name in set(counts.instance)}
    counts = counts[counts.instance.map(is_small)]
    quickest_first = counts.assign(expected=[expected_seconds(row) for row in counts.itertuples()])
    sample = quickest_first.sort_values("expected", kind="stable").groupby(KIND).head(1)
    assert len(sample) >= 12
    for row in islice(sample.itertuples(), most_kinds):
        assert_recomputes(task_of(row, INSTANCES), row)


@pytest.mark.parametrize("kind", ["labelling", "assignment", "knapsack", "equality"])
def test_the_gate_counts_of_a_program_recompute(kind):
    rows = {row.key: row for row in runs_in(DATA / "results/time_to_solution.csv").itertuples()}
    program, tried = random_program(kind, 6, 4, 500), 0
    for design in evqlab.designs(program):
        task = design.tally_task(design.task(program, 1, protocol="trained"))
        if task.key in rows:
            assert_recomputes(task, rows[task.key])
            tried += 1
    assert tried >= 3


def test_some_cobyla_runs_repeat():
    """COBYLA breaks ties by the last bit of BLAS, so on another processor many runs take another
    path. After a change to the protocol, all of them do."""

    def repeats(row):
        finding = recompute(task_of(row, INSTANCES), row._asdict())
        assert finding.agrees, (row.key, finding)
        return finding.checked == "run"

    runs = runs_in(DATA / "results/ramp.csv")
    runs = runs[(runs.options == "{}") & (runs.budget > 0) & (runs.encoding == "qudit")]
    runs = runs.nsmallest(40, "seconds")
    hits = (row for row in runs.itertuples() if repeats(row))
    assert len(list(islice(hits, 3))) == 3


def test_the_data_stays_small():
    assert len(TABLES) >= 3
    assert sum(path.stat().st_size for path in DATA.rglob("*") if path.is_file()) < 20e6
