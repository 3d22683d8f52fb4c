"""Numbers in prose are held to the tables that the notebooks save.

Each function below yields phrases with a table's numbers in them. Only the numbers count: those of
one phrase must stand in one paragraph of the page, in that order. The words say what they mean.
"""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from evqlab.paper.forest import summary

ROOT = Path(__file__).resolve().parents[2]
SMALL, BUSY, PAPERS = "3 × 2 × 2", "busy fleets", "the paper's fleets"
LARGEST, OPTIMUM, CONTROL = "50×2×2", "the optimum", "control: no trips"
SUMS = ["knapsack", "equality", "portfolio"]


def table(name, levels):
    path = ROOT / "data" / "results" / f"{name}.csv"
    return pd.read_csv(path, index_col=list(range(levels))).sort_index()


def span(values, form=".1f"):
    return f"{values.min():{form}} to {values.max():{form}}"


def interval(row, form=".1f"):
    return f"{row.low:{form}} to {row.high:{form}}"


def numbers_in(text):
    return re.findall(r"(?<![\w.])\d+(?:[.,]\d+)*", text)


def paragraphs_of(page):
    text = next(ROOT.glob(f"{page}*")).read_text("utf-8")
    if page.startswith("notebooks"):
        cells = json.loads(text)["cells"]
        text = "\n\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    without_links = re.sub(r"\]\([^)]*\)", "", text)
    return without_links.split("\n\n")


def is_quoted(phrase, paragraphs):
    wanted = numbers_in(phrase)
    assert wanted, f"{phrase!r} holds no number"
    for paragraph in paragraphs:
        remaining = iter(numbers_in(paragraph))
        if all(number in remaining for number in wanted):
            return True
    return False


def readme():
    yield from the_rule()
    assert (table("annealing_by_size", 1).low > 1).all()


def test_the_front_page_counts_the_verdicts():
    verdicts = summary(table("verdicts", 1), table("verdicts_whole_demands", 1)).verdict
    page = (ROOT / "README.md").read_text("utf-8")
    assert re.findall(r"\*\*((?:partly |not )?reproduced|inconclusive)\*\*", page) == list(verdicts)


def the_rule():
    large = table("gate_ratio_by_size", 4).ratio.xs(300, level="variables")
    light_shift, product = (large.xs(gate, level="gate") for gate in ("light_shift", "product"))
    yield f"colouring {span(light_shift['colouring'])}, {light_shift.drop('colouring').max():.1f}"
    yield f"sums {product[SUMS].min():.1f} to {product[SUMS].max():.0f}"
    costly = table("rule_by_overhead", 1).loc[10_000]
    yield f"break even at {costly.least:.1f} to {costly.most:.1f} times R"
    errors = table("error_ratios", 1)
    best_qubits = errors.drop(columns="one trap").stack().dropna()
    yield f"fail {span(best_qubits, '.0f')} times as often"
    assert large.max() < best_qubits.min()
    in_the_trap = errors["one trap"].reindex(light_shift.index, level="values")
    assert list(light_shift.index[light_shift > in_the_trap]) == [("colouring", 3)]
    routed = table("ratio_by_connectivity", 3).ratio["3-colouring", "light_shift"]
    yield "from {:.1f} to {:.1f} and {:.1f}".format(*routed[["all linked", "grid", "line"]])


def encoding_ratio(target):
    return table("work_by_size", 3).loc["encoding", target, LARGEST]


def larger_fleets():
    loss = table("fleet_settings", 2).loss
    small = loss.drop(["20×2×2", LARGEST], level="size")
    yield f"at most {100 * (small.max() - 1):.0f} % more time"
    yield f"could take {loss['assignment qubits', LARGEST]:.1f} times as long"
    quality = table("quality_by_size", 2).xs(LARGEST, level="size")
    assigned, trips = (row for _, row in quality.round(2).iterrows())
    yield f"{trips.chance} of the shots are optimal with trip variables, and {assigned.chance} with"
    yield f"in {trips.p_assignment:.2f} and {assigned.p_assignment:.2f} of the shots"

    lead, fair = encoding_ratio(OPTIMUM), encoding_ratio("the optimum ÷ control")
    yield f"take {lead.value:.1f} times as many gates (interval {interval(lead)})"
    yield f"{encoding_ratio('within 1 %').value:.1f} times as many for a plan within 1 %"
    yield f"On the median fleet it is only {lead['median']:.1f}"
    yield f"on 50 vehicles it is {encoding_ratio(CONTROL).value:.1f}"
    yield f"{fair.value:.1f} is left ({interval(fair)})"
    ratios = table("work_by_size", 3)
    yield f"take {span(ratios.value['machine', OPTIMUM])} times the gates at every size"
    by_size = ratios.loc["encoding", OPTIMUM]
    assert set(by_size.index[by_size.high < 1]) == {"2×2×2"}
    assert set(by_size.index[by_size.low < 1]) == {"2×2×2", "3×2×2"}

    fleets = table("work_of_largest_fleets", 1)
    extreme = fleets[fleets[OPTIMUM] > 5]
    yield f"All {len(extreme)} fleets with a ratio above 5"
    yield f"differ by less than {extreme['price difference'].max():.1f}"
    assert (extreme[CONTROL] > 2).all()
    for slope in table("qudit_advantage_growth", 2).loc["encoding"].itertuples():
        if slope.Index.startswith(OPTIMUM):
            yield f"{slope.value:.2f} (interval {interval(slope, '.2f')})"
    layer = table("layer_of_largest_fleet", 1)
    literal, one_hot = layer.loc["the paper's qudits"], layer.loc["qutrits, one-hot trips"]
    yield f"{literal.light_shift:,} for {one_hot.light_shift:,}; exchanges {literal.exchange:,}"
    assert literal.exchange == layer.exchange.min()
    annealing = table("annealing_by_size", 1).value
    yield f"touches {annealing['2×2×2']:.1f} times as many sites"
    yield f"about {round(annealing[LARGEST], -2):,.0f} times"


def other_problems():
    designs = table("qudit_advantage_elsewhere", 1)
    best = designs[designs.best].set_index("side", append=True)
    ratio = best.time[:, "qubits"] / best.time[:, "qudits"]
    yield f"need {ratio['3-colouring']:.1f} times as many gates on 3-colouring"
    yield f"{ratio['max-4-cut']:.1f} times as many on max-4-cut"
    yield f"need {1 / ratio['knapsack']:.1f} times as many gates"
    yield "{qubits:.2f} against {qudits:.2f}".format(**best.chance["knapsack"])
    by_gate = table("other_problems_by_gate", 2)
    yield "knapsack {knapsack:.1f}, colouring {3-colouring:.1f}".format(**by_gate.loc["product", 0])
    yield f"no lead is above {by_gate.xs(1000, level='overhead').max(axis=None):.1f}"
    in_binary = "the qudits' circuit in binary"
    assert list(best.design[:, "qubits"]) == [in_binary, "plain qubits, ancillas", in_binary]


def gates_and_noise():
    layer = table("gates_by_size", 3).gates["vehicles"].round().astype(int)
    ten, three = layer[10], layer[3]
    qutrits, qubits = "qutrits, pairwise penalty", "qubits, pairwise penalty"
    yield f"{ten['qutrits, one-hot trips']} gates a layer with qutrit chargers"
    yield f"{ten['qubits, one-hot trips']} on qubits alone"
    yield f"with {ten[qutrits]} and {ten[qubits]}"
    yield "the paper's trips take {}".format(ten["qubits, the paper's trips"])
    yield "The paper's qudits take {}".format(ten["the paper's qudits"])
    yield f"takes {three[qutrits]} gates in place of {three[qubits]}"
    rare = table("noise_by_design", 3).iloc[:, 0].groupby(["kind", "design"]).min().groupby("kind")
    assert (rare.max() < 2 * rare.min()).all()
    by_gate = table("gates_by_kind", 1)
    for gate in ("product", "exchange"):
        best_qubits = by_gate[gate].filter(like="qubits").min()
        yield f"{by_gate[gate].min()} against {best_qubits}"
        assert by_gate[gate].idxmin() == "the paper's qudits"
    model = table("noise_model_test", 4).ratio
    yield f"in all {len(model)} cases, {span(model, '.2f')}"
    assert model.between(1 / 2, 2).all()
    assert (~model.between(1 / 1.5, 1.5)).sum() == 1
    even = table("break_even", 2)
    yield f"{even.value[BUSY, 1000]:.1f} (interval {interval(even.loc[BUSY, 1000])})"
    yield f"the paper's fleets {span(even.value.drop(BUSY).xs(1000, level='overhead'))}"
    yield f"falls from {even.value[BUSY, 100]:.1f} to {even.value[BUSY, 10_000]:.1f}"


def closing_chapter():
    yield from the_rule()
    tested = table("rule_by_overhead", 1)
    yield "medians of {:.1f}, {:.1f} and {:.1f}".format(*tested["median"])
    floor = "{}, {} and {}".format(*tested["at least 1 ÷ 1.25"])
    yield f"of {tested.cases[100]} cases, {floor}; {tested['within 1.5'][10_000]} are near"
    races = table("are_qudits_better", 4)
    assert not races.guessing_wins.any()
    today = table("todays_machines", 4)
    right = today.rule_is_right.groupby("overhead")
    yield "of {} races, in {}, {} and {}".format(right.count()[100], *right.sum())
    always = (today.winner == "qudits").groupby(["kind", "values", "machines"]).all()
    assert list(always.index[always]) == [("colouring", 3, "one trap")]

    firm = table("ratio_by_protocol", 3).value
    even = firm["colouring", "break-even"]
    yield f"rises from {even['as above']:.1f} to {even['optimised angles']:.0f}"
    yield f"breaks even at {even['a tenth of the error']:.0f}"
    for kind in ("colouring", "fleet"):
        yield "from {model:.1f} to {trajectories:.1f}".format(**firm[kind, "lead in one trap"])
    yield f"the closest lead is {table('over_feasible_guess', 2).over_feasible.min():.1f}"

    large = table("gate_ratio_by_size", 4).ratio.xs(300, level="variables")
    for kind in ("colouring", "assignment"):
        tiny = races.R[kind, 5, "light_shift", 100]
        yield f"falls from {tiny:.1f} to {large[kind, 5, 'light_shift']:.1f}"
    yield f"the others reach {large.drop(['colouring', *SUMS]).max():.1f} at most"
    in_the_trap = table("error_ratios", 1)["one trap"][3]
    yield f"{in_the_trap:.1f}, where {large['colouring', 3, 'light_shift']:.1f} would do"
    day = table("depot_day", 1).gates.groupby("side").min()
    yield f"{day['qudits']:,} gates, and on qubits {day['qubits']:,}"

    busy, simple = table("encodings_on_small_fleets", 1).itertuples()
    yield f"a draw, at {busy.value:.1f} (interval {interval(busy)})"
    yield f"quicker, at {simple.value:.1f}"
    annealing = table("qaoa_against_annealing", 1)
    yield f"favours QAOA, at {span(annealing.value.drop('fleet'))}"
    yield f"at {annealing.value['fleet']:.1f} (interval {interval(annealing.loc['fleet'])})"


def a_real_chip():
    experiments = table("chip_experiments", 3)
    yield f"within about {round(experiments.shots.min(), -1):.0f} shots"
    routed = table("ratio_by_connectivity", 3).ratio
    for gate in ("light_shift", "cz"):
        colouring = routed["3-colouring", gate][["all linked", "grid", "line"]]
        yield "from {:.1f} to {:.1f} and {:.1f}".format(*colouring)
    fleet = routed["busy fleet", "light_shift"]
    yield f"from {fleet['all linked']:.1f} to {fleet['grid']:.1f}"


def what_helps():
    p = table("protocols_by_size", 4).p.xs((SMALL, "robust"), level=(1, 3))
    yield f"{p[BUSY, 'qudit']:.2f} on qudits and {p[BUSY, 'qubit']:.2f} on qubits"
    yield f"those chances are {p[PAPERS, 'qudit']:.2f} and {p[PAPERS, 'qubit']:.2f}"
    gain = table("trained_gain", 3).value.round(1)
    three, four = gain[BUSY, SMALL], gain[BUSY, "4 × 2 × 2"]
    yield f"{three.qudit} times as likely on qudits and {three.qubit} times on qubits"
    yield f"the gains are {four.qudit} and {four.qubit}"
    assert set(gain[PAPERS]) == {0.5}
    lead = table("qudit_advantage", 4).xs(10, level="depth")
    (robust,) = set(lead.value.xs(("robust", SMALL), level=(1, 2)).round(1))
    yield f"{robust} times as likely under the robust protocol"
    yield f"and {lead.value[BUSY, 'trained', SMALL]:.1f} times with trained angles"
    assert set(lead[lead.low < 1].index.get_level_values("size")) == {"2 × 4 × 2"}


@pytest.mark.parametrize(
    ("page", "phrases"),
    [
        ("README.md", readme),
        ("notebooks/09", what_helps),
        ("notebooks/10", larger_fleets),
        ("notebooks/13", other_problems),
        ("notebooks/14", gates_and_noise),
        ("notebooks/15", closing_chapter),
        ("notebooks/16", a_real_chip),
    ],
)
def test_the_prose_quotes_its_tables(page, phrases):
    paragraphs = paragraphs_of(page)
    assert [phrase for phrase in phrases() if not is_quoted(phrase, paragraphs)] == []


def test_other_words_pass_and_other_numbers_do_not():
    assert is_quoted("from 1.5 to 2,300", ["It rises from 1.5, in 3 steps, to 2,300."])
    assert not is_quoted("from 1.5 to 2,300", ["From 1.55 to 2,300.", "From 2,300 to 1.5."])
