"""`evq compare`, and the comparison behind it."""

import pickle

import pandas as pd
import pytest

import evq
import evqlab
from evqlab.cli.main import main
from evqlab.programs import Comparison, Outcome, compare_encodings

# The best is a1, b3 and n = 2, which gives 5 + 4 + 2 + 10.
MODEL = """Maximize
 5 a1 + 2 a2 + a3 + 6 b1 + 3 b2 + 4 b3 + n + 10
Subject To
 a1 + a2 + a3 = 1
 b1 + b2 + b3 = 1
 room: 3 a1 + 4 b1 + n <= 5
Bounds
 n <= 4
Binary
 a1 a2 a3 b1 b2 b3
General
 n
End
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lp").write_text(MODEL)


def test_each_outcome_is_that_of_a_plain_robust_run(read):
    program = read(MODEL)
    comparison = compare_encodings(program, depth=3, budget=70, shots=64, seed=5)
    runs = []
    for outcome, encoding in zip(comparison.outcomes, ("qudit", "qubit"), strict=False):
        h = program.encode(encoding)
        runs.append(run := evq.run_qaoa(h, 3, "robust", 70, 64, seed=5))
        gates = evqlab.to_gates(run, native=True).two_site_gates
        assert outcome[1:4] == (len(h.dims), h.size, gates)
        assert outcome.chance == run.probabilities[h.optimal].sum()
        assert outcome.time_to_solution == gates * evq.shots_needed(outcome.chance)
    on_qubits = [evqlab.to_gates(runs[0], code, native=True) for code in ("binary", "one_hot")]
    assert comparison.outcomes[2].gates == min(gates.two_site_gates for gates in on_qubits)
    assert comparison.outcomes[2].chance == comparison.outcomes[0].chance
    assert pickle.loads(pickle.dumps(comparison)) == comparison


def test_the_command_ends_with_the_answer_and_saves_a_figure_and_a_table(tmp_path, capsys):
    (tmp_path / "model.lp").rename("$größe^$.lp")
    more = ["--shot-overhead", "100", "--workers", "1"]
    main(["compare", "$größe^$.lp", "--depth", "3", "--budget", "10", "--seeds", "2", *more])
    printed = capsys.readouterr().out.splitlines()
    assert '2 "exactly one" groups (3 levels)' in printed[2]
    assert printed[-4:-1] == [
        "Best solution found: objective 21, with",
        "  a1 = 1, b3 = 1, n = 2, all others 0",
        "True optimum: 21",
    ]
    assert printed[-1].startswith(("Qudits win", "Qubits win", "It is a draw", "No winner"))
    table, figure = sorted((tmp_path / "output/compare").glob("*.*"))
    table = pd.read_csv(table).set_index("design")
    assert list(table.cost) == pytest.approx(list(table.gates + 100))
    assert (table.states["qudits"], set(table.depth)) == (45, {3})
    assert {f"plain qubits, {form}" for form in ("binary", "implied", "one-hot")} < set(table.index)
    assert any(line.startswith("random guessing") for line in printed)
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_without_a_file_the_example_runs_at_each_designs_best_depth(capsys):
    main(["compare", "--out", "elsewhere"])
    printed = capsys.readouterr().out
    assert "True optimum: 31\n" in printed
    assert "run with 5 seeds" in " ".join(printed.split())
    tried = pd.read_csv("elsewhere/runs/runs.csv").query("protocol == 'trained'")
    assert set(tried.depth) == {1, 2, 4, 10}


def test_an_estimate_takes_the_form_and_the_gate_and_states_r(read, capsys):
    main(["compare", "model.lp", "--estimate", "--form", "one_hot", "--gate", "product"])
    table = pd.read_csv("output/compare/model_estimate.csv").set_index("design")
    assert {name.split(", ")[1] for name in table.index if "plain" in name} == {"one-hot"}
    tally = read(MODEL).tally("qudit", gate="product")
    assert table.gates["qudits"] == sum(tally.layer_two_site.values())
    fewest = table.groupby("side").gates.min()
    words = " ".join(capsys.readouterr().out.split())
    assert f'{fewest.qubits / fewest.qudits:.3g} with "product"' in words


def test_a_model_too_large_to_run_gets_its_estimate(tmp_path, capsys):
    total = " + ".join(f"{k + 2} x{k}" for k in range(60))
    names = " ".join(f"x{k}" for k in range(60))
    (tmp_path / "model.lp").write_text(f"Max\n{total}\nst\n{total} <= 800\nBinary\n{names}\nEnd")
    main(["compare", "model.lp"])
    assert "Gates alone name no winner" in " ".join(capsys.readouterr().out.split())
    (row,) = pd.read_csv("output/compare/model_estimate.csv").itertuples()
    assert row.sites == 60 + row.ancillas > 60


def test_an_encoding_that_does_not_fit_is_still_counted(read, monkeypatch):
    groups = [[f"x{k}_{m}" for m in range(5)] for k in range(6)]
    rows = [" + ".join(group) + " = 1" for group in groups] + ["x0_0 + x1_0 <= 1"]
    names = [name for group in groups for name in group]
    program = read("\n".join(["Min", "x0_1 - x1_0", "st", *rows, "Binary", *names, "End"]))
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.01")
    comparison = compare_encodings(program, depth=1, budget=2)
    qudits, qubits, _ = comparison.outcomes
    assert (qudits.states, qubits.states) == (5**6, 8**6)
    assert qudits.chance > 0
    assert (qubits.chance, qubits.gates > 0) == (None, True)
    assert "262,144 states" in qubits.notes[0]
    monkeypatch.setenv("EVQ_MEMORY_GB", "0.0001")
    with pytest.raises(evq.InputError, match=r"too large.*15,625 states.*262,144 states"):
        compare_encodings(program)


def test_an_integer_too_wide_for_a_qudit_runs_on_qubits(read):
    program = read("Min\n[ 2 x^2 ] / 2 - 200 x\nBounds\nx <= 2000\nGeneral\nx\nEnd")
    comparison = compare_encodings(program, depth=1, budget=2)
    assert "'x' takes 2,001 values" in comparison.outcomes[0].notes[0]
    assert (comparison.optimum, comparison.outcomes[1].sites) == (-10_000, 11)


def test_a_term_too_wide_to_compile_leaves_a_note(read):
    total = " + ".join(f"{k + 2} x{k}" for k in range(17))
    names = " ".join(f"x{k}" for k in range(17))
    program = read(f"Max\n{total}\nst\nload: {total} <= 80\nBinary\n{names}\nEnd")
    comparison = compare_encodings(program, depth=1, budget=0)
    for outcome in comparison.outcomes[:2]:
        assert (outcome.gates, outcome.chance > 0) == (None, True)
        assert "too wide to compile" in outcome.notes[0]
    assert "no winner" in comparison.verdict


@pytest.mark.parametrize(
    ("gates", "words"),
    [
        (
            (100, 300, 500),
            "Qudits win: the optimum takes 3.0 times as many gates with plain qubits",
        ),
        ((300, 100, 500), "Qubits win: the optimum takes 3.0 times as many gates with qudits"),
        ((100, 300, 50), "Qubits win: the optimum takes 2.0 times"),
        ((100, 110, 500), "It is a draw"),
        ((110, 100, 500), "It is a draw"),
        ((0, 0, 9), "It is a draw"),
        ((0, 5, 9), "Qudits win: they need no two-site gate"),
        ((100, None, 500), "plain qubits could not be timed"),
    ],
)
def test_the_verdict_favours_neither_side(gates, words):
    designs = ("qudits", "plain qubits", "qudit circuit on qubits")
    outcomes = tuple(Outcome(d, gates=g, chance=0.5) for d, g in zip(designs, gates, strict=True))
    assert words in Comparison(outcomes, None, None, 0).verdict


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gone.lp"], "gone.lp: cannot be read"),
        (["model.lp", "--dept=3"], "did you mean '--depth'"),
        (["model.lp", "other.lp"], "other.lp: is out of place"),
        (["model.lp", "--depth=0"], "depth: must be at least 1"),
        (["model.lp", "--gate=cnot"], "gate: 'cnot' is unknown"),
        (["model.lp", "--shot-overhead=-1"], "shot_overhead: must be"),
        (["model.lp", "--workers=0"], "workers: must be at least 1"),
        (["model.lp", "--form=unary"], "form: 'unary' is unknown"),
        (["model.lp", "--budget=0", "--depth=1", "--out=model.lp"], "cannot be written"),
    ],
)
def test_a_mistake_is_one_line(arguments, cause):
    with pytest.raises(SystemExit, match=f"^error: .*{cause}"):
        main(["compare", *arguments])


def test_the_help_tells_the_packages_apart(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    words = " ".join(capsys.readouterr().out.split())
    for phrase in ("evq the core", "evqlab the companions", "and this command", "compare run your"):
        assert phrase in words
