"""A change to the code that would alter the published runs fails here."""

import json
from pathlib import Path

import numpy as np
import pytest

import evq
from evq.quantum.encoding import log10_states
from evq.study.store import is_result_table
from evq.study.tasks import perform

DATA = Path(__file__).resolve().parents[1] / "data"
TABLES = sorted(filter(is_result_table, (DATA / "results").glob("*.csv")))


def task_of(row, instance):
    budget, shots = (None if np.isnan(n) else int(n) for n in (row.budget, row.shots))
    inputs = (row.encoding, row.depth, row.repeat, row.seed, row.alpha, row.protocol, budget, shots)
    return evq.Task(instance, *inputs, json.loads(row.options), row.trace is not None)


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_a_sample_of_each_table_recomputes(table):
    runs = evq.read_results(table).astype({"budget": float, "shots": float}).sort_values("key")
    instances = {
        name: evq.load_instance(DATA / "instances" / f"{name}.json") for name in set(runs.instance)
    }
    sizes = [log10_states(instances[row.instance], row.encoding) for row in runs.itertuples()]
    # A long noise-free descent amplifies the last bit, which differs between processors.
    runs = runs[(np.array(sizes) < 5) & (runs.shots.notna() | (runs.depth == 1))]
    sample = runs.groupby(["protocol", "options", "encoding"]).head(
        2 if runs.options.nunique() < 4 else 1
    )
    assert len(sample) >= 4
    for row in sample.itertuples():
        task = task_of(row, instances[row.instance])
        assert task.key == row.key
        again = perform(task)
        for column in ("mean_gap", "min_gap", "feasible_share", "success", "p_optimum"):
            assert again[column] == pytest.approx(getattr(row, column), rel=1e-4, abs=1e-7), row.key


def test_the_data_stays_small():
    assert len(TABLES) >= 3
    assert sum(path.stat().st_size for path in DATA.rglob("*") if path.is_file()) < 20e6
