"""The published verdicts follow from the stored runs, and every rule can fail."""

import json
import re
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import evq
from evqlab.paper import claims, experiments
from evqlab.paper import evidence as evidence_module
from evqlab.paper.best_shot import best_shot_plan
from evqlab.paper.claims import judge, overall
from evqlab.paper.evidence import gather, guessed, landscape
from evqlab.paper.experiments import Setup
from evqlab.paper.forest import forest, summary
from evqlab.paper.verdict_table import (
    BEGIN,
    END,
    claims_table,
    update_readme,
    verdict_table,
    with_verdicts,
)
from evqlab.study import statistics
from evqlab.study.notebook import Study
from evqlab.study.store import read_results
from evqlab.study.tasks import instance_id

FLEET = evq.random_instance(2, 2, 2, (0, 1))


def numbers_in(text):
    return re.findall(r"\d+(?:\.\d+)?", text)


def quotes(page, numbers):
    """Whether one paragraph of the prose of `page` has these numbers, in this order."""
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    prose = text.partition(BEGIN)[0] + text.partition(END)[2]
    for paragraph in prose.split("\n\n"):
        remaining = iter(numbers_in(paragraph))
        if all(number in remaining for number in numbers_in(" ".join(numbers))):
            return True
    return False


@pytest.fixture(scope="module")
def evidence(tmp_path_factory):
    return gather(Setup(), Study(tmp_path_factory.mktemp("claims")).sweep, best_shots=True)


@pytest.fixture
def saved(root):
    names = ("verdicts.csv", "verdicts_whole_demands.csv")
    return [pd.read_csv(root / "data/results" / name, index_col="part") for name in names]


def test_the_saved_verdicts_are_those_of_the_committed_runs(evidence, saved):
    pd.testing.assert_frame_equal(saved[0], judge(evidence), rtol=1e-4)


def test_the_readme_and_the_report_show_the_saved_verdicts(root, tmp_path):
    pages = {
        name: (root / name).read_text("utf-8") for name in ("README.md", "docs/replication.md")
    }
    (tmp_path / "docs").mkdir()
    for name, text in pages.items():
        emptied = text.partition(BEGIN)[0] + BEGIN + END + text.partition(END)[2]
        (tmp_path / name).write_text(emptied, "utf-8")
    update_readme(tmp_path / "README.md", root / "data/results/verdicts.csv")
    for name, text in pages.items():
        assert (tmp_path / name).read_text("utf-8") == text, "stale: run make figures"


def test_the_readme_table_has_three_columns_and_no_part_codes(saved):
    table = verdict_table(*saved)
    assert not re.search(r"\b[1-9][a-j]\b", table)
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line.startswith("|")]
    assert [len(row) for row in rows] == [3] * 11
    findings = {int(claim[0]): finding for claim, _, finding in rows[2:]}
    assert f"{100 * saved[0].value['6e']:.2g} %" in findings[6]
    assert "5 of 20" in findings[2]
    assert numbers_in(findings[5]) == [f"{value:.2f}" for value in saved[0].value[["5b", "5a"]]]
    assert [claim for claim, finding in findings.items() if "†" in finding] == [4, 9]
    assert numbers_in(table.splitlines()[-1]) == ["2", "6", "5"]  # Those that the demands change.


def test_a_remark_appears_only_if_its_parts_hold(saved):
    failing = saved[0].assign(alone="not reproduced", by_guessing=False)
    for write, remark in ((claims_table, "get worse"), (verdict_table, "main finding")):
        assert [remark in write(table) for table in (saved[0], failing)] == [True, False]


@pytest.mark.parametrize(
    ("with_whole_demands", "expected"),
    [
        ("not reproduced", "not reproduced"),
        ("inconclusive", "inconclusive"),
        ("reproduced", "undecidable"),
    ],
)
def test_a_claim_fails_only_under_both_readings_of_the_demands(saved, with_whole_demands, expected):
    printed, whole = saved[0], saved[1].assign(verdict=with_whole_demands)
    on_claim = summary(printed, whole).verdict
    assert on_claim[5] == expected
    assert on_claim.drop(5).equals(summary(printed).verdict.drop(5))
    for write in (verdict_table, claims_table):
        rows = [row for row in write(printed, whole).splitlines() if row.startswith("| 5.")]
        assert [row.split(" | ")[1] for row in rows] == [f"**{expected}**"]


def test_the_stored_landscapes_are_those_of_the_fleets(evidence):
    stored = evidence.landscapes.set_index(["number", "encoding"]).loc[3, "qudit"]
    assert stored.to_dict() == pytest.approx(landscape(Setup().bidirectional()[3], "qudit", 10))


def test_the_reports_summary_has_both_kinds_of_demands(saved):
    sixth = next(line for line in claims_table(*saved).splitlines() if line.startswith("| 6."))
    *_, printed, whole, _ = map(str.strip, sixth.split("|"))
    verdicts = ("partly reproduced", "reproduced")
    for cell, verdict, table in zip((printed, whole), verdicts, saved, strict=True):
        assert cell.startswith(f"**{verdict}**. ")
        assert f" {100 * table.value['6e']:.2g} %" in cell


def test_the_prose_of_the_notebooks_and_the_report_agrees_with_the_verdicts(saved):
    printed, whole = (summary(table).verdict for table in saved)
    assert printed[printed != "reproduced"].to_dict() == {
        2: "partly reproduced",
        5: "not reproduced",
        6: "partly reproduced",
        7: "partly reproduced",
        9: "partly reproduced",
    }
    assert whole[whole != "reproduced"].to_dict() == {
        5: "inconclusive",
        7: "partly reproduced",
        9: "partly reproduced",
    }
    assert saved[0].by_guessing[["4a", "4b", "9a", "9b", "9d", "9e"]].all()
    assert not saved[0].by_guessing[["4e", "5b", "6a", "6b", "6c", "6d", "7b"]].any()
    assert saved[0].value[["4a", "7a"]].between(0.4, 0.6).all()  # "About half".
    for part, stated in {"2b": 1, "3b": 3, "6e": 0.1}.items():  # "Whole demands match best".
        printed, whole = (abs(np.log(table.value[part] / stated)) for table in saved)
        assert whole < printed


def test_the_report_gives_the_success_of_whole_runs(root, evidence, tmp_path):
    tasks = best_shot_plan(experiments.bidirectional_plan(Setup()), 1)
    runs = (
        Study(tmp_path)
        .sweep("best_shots", tasks)
        .merge(evidence.bi_chance[["number", "encoding", "optimal_share"]])
    )
    qubits = runs[runs.encoding == "qubit"]
    guessing = (1 - (1 - qubits.optimal_share) ** (201 * 256)).mean()
    counts = qubits.success.sum(), len(qubits), 100 * guessing
    assert quotes(root / "docs/replication.md", [f"{count:.0f}" for count in counts])


def test_the_prose_quotes_the_runs(root, evidence):
    def growth(runs, deepest, form="{0.value:.2f}"):
        shallow = runs[runs.depth <= deepest]
        return [form.format(claims.growth_with_depth(shallow, e)) for e in ("qudit", "qubit")]

    def rise(encoding):
        means = evidence.bi[evidence.bi.encoding == encoding].groupby("depth").mean_gap.mean()
        return f"{means[10] - means[1]:.0f}"

    def in_range(cases):
        return f"{cases.feasible_share.between(0.001, 0.2).sum()} of {len(cases)}"

    setup = Setup(demands="whole")
    names = ("whole_bidirectional.csv", "whole_unidirectional.csv")
    bi, uni = (read_results(root / "data/results" / name) for name in names)
    # A fleet with more trips keeps its number.
    classes = [setup.bidirectional(), *map(setup.unidirectional, setup.uni_trips)]
    numbers = {instance_id(fleet): k for fleets in classes for k, fleet in enumerate(fleets)}
    bi, uni = (runs.assign(number=runs.instance.map(numbers)) for runs in (bi, uni))
    whole_cases = experiments.chance(setup, classes[0]), experiments.unidirectional_chance(setup)
    quoted = {
        "docs/replication.md": [
            [in_range(evidence.uni_chance), in_range(evidence.bi_chance)],
            list(map(in_range, whole_cases)),
            [rise("qubit"), rise("qudit")],
            growth(evidence.bi, 3) + growth(evidence.bi, 10),
            growth(bi, 4, "{}"),
            growth(evidence.uni, 10) + growth(evidence.uni, 5) + growth(uni, 10),
        ],
        "notebooks/07_claims.ipynb": [growth(evidence.uni, 10)],
        "notebooks/08_readings.ipynb": [growth(bi, 4)],
    }
    for page, groups in quoted.items():
        assert [numbers for numbers in groups if not quotes(root / page, numbers)] == []


def test_the_two_way_class_misses_the_wider_range_too(evidence):
    cases = evidence.bi_chance
    inside = cases.feasible_share.between(*claims.STATED_FEASIBLE_SHARES)
    effect = statistics.mean_of(inside.groupby(cases.number).mean())
    assert claims.verdict(effect, claims.NEARLY_ALL) == "not reproduced"


def changed(evidence, *names, **columns):
    """With new `columns` in the tables `names`, by default in all that have them."""
    names = names or [
        f.name for f in fields(evidence) if set(columns) <= set(getattr(evidence, f.name))
    ]
    return replace(evidence, **{name: getattr(evidence, name).assign(**columns) for name in names})


OTHER = {"qubit": "qudit", "qudit": "qubit"}
MUST_FAIL = {
    "guessing": (guessed, "5b 5d 6a 6b 6c 6d 6e 7a 9g 9i"),
    "swapped encodings": (
        lambda e: changed(e, encoding=lambda t: t.encoding.map(OTHER)),
        "2d 3b 4a 4b 4c 4d 4e 7b 8c 9a 9b 9c 9j",
    ),
    "a constant time": (lambda e: changed(e, seconds=1.0), "8a 8b"),
    "a falling time": (lambda e: changed(e, "bi", seconds=lambda t: 20 - t.depth), "8a 8b"),
    "a quadratic time": (lambda e: changed(e, "bi", seconds=lambda t: t.depth**2), "8a 8b"),
    "trips reversed": (lambda e: changed(e, trips=lambda t: 6 - t.trips), "2c 9d 9e"),
    "unequal encodings": (lambda e: changed(e, dimensions=False, schedules=False), "1a 1b"),
    "loose constraints": (lambda e: changed(e, feasible_share=0.9), "2a 2b 2e 6e"),
    "tight constraints": (lambda e: changed(e, feasible_share=1e-5), "2b 2e 6e"),
    "equal frequencies": (lambda e: changed(e, gamma_slope=lambda t: t.beta_slope), "3a"),
    "gaps that grow": (
        lambda e: changed(e, "bi", "uni", mean_gap=lambda t: t.depth),
        "5a 5c 9f 9h",
    ),
    "qubits that gain from depth": (
        lambda e: changed(e, "bi", mean_gap=lambda t: 99 - t.depth * (1 + (t.encoding == "qubit"))),
        "4e 5b 5d",
    ),
    "unequal best shots": (
        lambda e: changed(e, "best_shots", min_gap=lambda t: 1.0 * (t.encoding == "qubit")),
        "7c",
    ),
}


@pytest.mark.parametrize("case", MUST_FAIL)
def test_a_part_fails_on_data_that_contradicts_it(evidence, case, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 199)
    spoil, parts = MUST_FAIL[case]
    found = judge(spoil(evidence)).alone[parts.split()]
    assert found.to_dict() == dict.fromkeys(parts.split(), "not reproduced")


def test_every_part_has_data_on_which_it_must_fail():
    covered = {part for _, parts in MUST_FAIL.values() for part in parts.split()}
    assert covered == set(claims.wording().index)


def test_the_parts_that_fail_can_pass(evidence, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 199)
    ideal = changed(evidence, mean_gap=30.0, feasible_share=0.1)
    ideal = changed(
        ideal, "bi", "uni", mean_gap=lambda t: 30.0 + 10 * t.depth * (t.encoding == "qubit")
    )
    ideal = replace(ideal, best_shots=evidence.best_shots)
    verdicts = judge(ideal)
    assert set(summary(verdicts).verdict[[5, 7]]) == {"reproduced"}
    assert set(verdicts.verdict[["2b", "2e", "6e", "9f"]]) == {"reproduced"}


def test_a_contrast_is_undecidable_only_if_one_range_of_depths_shows_both_halves(
    evidence, monkeypatch
):
    def gaps(runs):
        return 30.0 + 10 * np.where(runs.encoding == "qubit", runs.depth, runs.depth.clip(3) - 3)

    monkeypatch.setattr(statistics, "RESAMPLES", 199)
    assert judge(changed(evidence, "bi", mean_gap=gaps)).verdict["5a"] == "undecidable"


def test_a_reading_that_guessing_passes_saves_no_sentence(saved):
    best_shots = saved[0].loc["7c"]
    assert (best_shots.alone, best_shots.by_guessing) == ("reproduced", True)
    assert best_shots.verdict == saved[0].alone["7a"] == "not reproduced"


def test_growth_with_depth_compares_the_ends_of_a_line():
    runs = pd.DataFrame({"number": 0, "encoding": "qudit", "depth": [1, 2, 3]})
    # The best line through 3, 2 and 7 goes from 2 to 6.
    growth = claims.growth_with_depth(runs.assign(mean_gap=[3, 2, 7]), "qudit")
    assert growth.value == pytest.approx(3)


@pytest.mark.parametrize(
    ("parts", "claim"),
    [
        (["reproduced", "inconclusive"], "partly reproduced"),
        (["reproduced", "undecidable", "not reproduced"], "partly reproduced"),
        (["inconclusive", "not reproduced"], "not reproduced"),
        (["inconclusive"], "inconclusive"),
    ],
)
def test_a_claim_sums_up_its_parts(parts, claim):
    assert overall(parts) == claim


def test_encodings_of_different_problems_are_not_equivalent(monkeypatch):
    def encode(instance, encoding):
        return evq.encode(other if encoding == "qudit" else instance, encoding)

    other = evq.random_instance(2, 2, 1, (0, 1))
    monkeypatch.setattr(evidence_module, "encode", encode)
    fleet = evq.random_instance(2, 2, 2, (0, 1), seed=123)
    assert evidence_module.equivalence(fleet) == {"dimensions": False, "schedules": False}


def test_guessing_has_the_mean_and_spread_of_real_guesses():
    row = experiments.chance(Setup(shots=16), [FLEET]).iloc[0]
    h = evq.encode(FLEET, row.encoding)
    gaps = np.random.default_rng(0).choice(h.energies, (20_000, 16)) - h.optimum
    for name, drawn in (("mean_gap", gaps.mean(axis=1)), ("min_gap", gaps.min(axis=1))):
        expected = (drawn.mean(), drawn.std())
        assert (row[name], row[f"{name}_spread"]) == pytest.approx(expected, rel=0.03)


def test_the_peak_is_that_of_a_fine_grid():
    h, circle = evq.encode(FLEET, "qudit"), 2 * np.pi
    grid = [(g, b) for g in np.linspace(0, circle, 700) for b in np.linspace(0, circle, 17)]
    highest = max(evq.estimate_energy(h, [[g, b, 0]], shots=None) for g, b in grid)
    assert landscape(FLEET, "qudit", 10)["peak_energy"] == pytest.approx(highest, rel=0.01)


def test_share_axes_end_at_one(saved):
    forest(figure := Figure(), saved[0], "A title")
    limits = np.array([ax.get_xlim() for ax in figure.axes])[claims.wording().share]
    assert (limits.min(), limits.max()) == (0, 1)
    assert figure.get_suptitle() == "A title"


def test_a_table_with_the_released_columns_still_reads(saved):
    columns = ["claim", "effect", "value", "low", "high", "claimed_low", "claimed_high"]
    old = saved[0].drop(["2e", "5c", "5d", "7c", "9f", "9g", "9h", "9i", "9j"])
    old = old.rename({"4e": "5e"})
    old = old[columns].assign(verdict=old.alone)
    forest(Figure(), old)
    assert with_verdicts(BEGIN + END, old).count("**reproduced**") == 5


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("evidence", lambda: judge(None)),
        ("verdicts", lambda: overall([])),
        ("verdicts", lambda: overall(["proven"])),
        ("claimed", lambda: claims.verdict(statistics.Estimate(1, 0, 2), (2, 1))),
        ("sweep", lambda: gather(Setup(), None)),
        ("instances", lambda: Setup(instances=0)),
        ("depths", lambda: Setup(depths=[])),
        ("iterations", lambda: experiments.powell_limit(200, "sweeps")),
        ("penalty", lambda: experiments.run_settings(200, "evaluations", "rounded each")),
        ("alpha", lambda: landscape(FLEET, "qudit", np.nan)),
        ("verdicts", lambda: verdict_table(pd.DataFrame())),
    ],
)
def test_senseless_arguments_are_refused(field, call):
    with pytest.raises(evq.InputError, match=f"^{field}:"):
        call()
