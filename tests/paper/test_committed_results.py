"""A change to the code that would alter the published runs fails here."""

import json
from functools import cache
from itertools import islice
from pathlib import Path

import pytest

import evq
import evqlab
from evqlab.cli._rebuild import differing_inputs, task_of
from evqlab.cli._recompute import recompute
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
    """A row names a user's own Hamiltonian, which has no alpha, by its digest alone."""
    runs = runs_in(table)
    return runs[runs.alpha.notna()]


def is_of_a_known_kind(row):
    """A plain run, or one with no other settings than the released kinds of task have."""
    settings = "bond state_vector hardware native count_only with_beta2 error one_site_error"
    known = {*vars(evq.Protocol()), *settings.split(), "trajectories", "most_errors"}
    return json.loads(row.options).keys() <= known | {"start", "temperatures"}


def quick_sample(runs):
    """The kinds of run take turns, until they have used `SECONDS` of stored time."""
    runs = runs.assign(seconds=runs.seconds.fillna(SECONDS / 4))
    runs = runs[runs.seconds <= max(SECONDS / 4, runs.seconds.min())]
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
    """Rows that only a notebook can rebuild are left to `evq verify`, which CI runs."""
    runs = fleet_runs(table)
    for row in runs.groupby(KIND).head(1).itertuples():
        if task := task_of(row, INSTANCES):
            assert not differing_inputs(row, task.inputs), row.key
        else:
            assert not is_of_a_known_kind(row), row.key
    for row in quick_sample(runs).itertuples():
        if task := task_of(row, INSTANCES):
            assert (finding := recompute(task, row._asdict())).agrees, (row.key, finding)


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
