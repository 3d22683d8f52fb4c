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
SUMS = ["knapsack", "equality", "fleet"]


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
    yield f"needs {encoding_ratio(OPTIMUM)['median']:.1f} times fewer gates"
    assert (table("annealing_by_size", 1).low > 1).all()


def test_the_front_page_counts_the_verdicts():
    verdicts = summary(table("verdicts", 1), table("verdicts_whole_demands", 1)).verdict
    page = (ROOT / "README.md").read_text("utf-8")
    assert re.findall(r"\*\*((?:partly |not )?reproduced|inconclusive)\*\*", page) == list(verdicts)


def the_rule():
    races = table("are_qudits_better", 4)
    ideal = races.xs(("gates", "no errors"), level=("cost", "machine"))
    colouring = ideal.value["colouring"]
    yield f"need {colouring.min():.1f} to {colouring.max():.0f} times fewer"
    yield f"a factor of {round(ideal.value[SUMS].max(), 1):g} at most"
    assert ideal.winner[SUMS].xs(4, level="values").isna().all()
    assert set(races.winner[SUMS].xs("best qubits", level="machine")) == {"qubits"}


def encoding_ratio(target):
    return table("work_by_size", 3).loc["encoding", target, LARGEST]


def larger_fleets():
    loss = table("fleet_settings", 2).loss
    small = loss.drop(["20×2×2", LARGEST], level="size")
    yield f"at most {100 * (small.max() - 1):.0f} % more time"
    yield f"could take {loss['claims', LARGEST]:.1f} times as long"
    quality = table("quality_by_size", 2).xs(LARGEST, level="size")
    claims, trips = (row for _, row in quality.round(2).iterrows())
    yield f"{trips.chance} of the shots are optimal with trip variables, and {claims.chance} with"
    yield f"in {trips.p_assignment:.2f} and {claims.p_assignment:.2f} of the shots"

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
    in_binary = "the qudits' circuit in binary"
    assert list(best.design[:, "qubits"]) == [in_binary, "plain qubits, ancillas", in_binary]


def gates_and_noise():
    layer = table("gates_by_size", 3).gates["vehicles"].round().astype(int)
    ten, three = layer[10], layer[3]
    qutrits, qubits = "qudit chargers, pairwise claims", "qubits, pairwise claims"
    yield f"{ten['qutrits, one-hot trips']} gates a layer with qutrit chargers"
    yield f"{ten['qubits, one-hot trips']} on qubits alone"
    yield f"with {ten[qutrits]} and {ten[qubits]}"
    yield "the paper's claims take {}".format(ten["qubits, the paper's claims"])
    yield "The paper's qudits take {}".format(ten["the paper's qudits"])
    yield f"takes {three[qutrits]} gates in place of {three[qubits]}"
    rare = table("noise_by_design", 3).iloc[:, 0].groupby(["kind", "design"]).min().groupby("kind")
    assert (rare.max() < 2 * rare.min()).all()
    even = table("break_even", 1)
    yield f"factor is {even.value[BUSY]} (interval {interval(even.loc[BUSY], 'g')})"
    (on_the_papers,) = set(even.value.drop(BUSY))
    yield f"on the paper's fleets it is {on_the_papers}"


def closing_chapter():
    yield from the_rule()
    races = table("are_qudits_better", 4)
    yield f"best qubit machine, by {races.value['colouring', 3, 'gates', 'best qubits']:.1f}"
    assert set(races.winner["colouring", :, "pulses", "best qubits"]) == {"qubits"}
    assert races.largest_site.max() == 5
    for kind, ratio in table("ratio_by_protocol", 2).value.unstack().iterrows():
        shots, flawless = ratio["trap, all shots"], ratio["trap, flawless shots"]
        yield f"from {shots:.1f} to {flawless:.1f} on {kind}"

    large = table("gate_ratio_by_size", 3).xs(300, level="variables")
    large = large.qubits / large.qudits
    yield f"colouring takes {span(large['colouring'])} times"
    yield "end at {:.1f}, {:.1f} and {:.1f}".format(*large["assignment"])
    assert list(large["fleet"] > 1) == [True, False, False]
    day = table("depot_day", 1).sort_values("gates").groupby("side").first()
    yield "{sites:,} sites of at most three levels, and {gates:,} gates".format(**day.loc["qudits"])
    yield "{sites:,} sites and {gates:,} gates".format(**day.loc["qubits"])
    assert day.pulses["qubits"] < day.pulses["qudits"]

    busy, simple = table("encodings_on_small_fleets", 1).itertuples()
    yield f"a draw, at {busy.value:.1f} (interval {interval(busy)})"
    yield f"quicker, at {simple.value:.1f}"
    yield f"need {encoding_ratio(OPTIMUM)['median']:.1f} times as many gates on the median fleet"
    annealing = table("qaoa_against_annealing", 1)
    yield f"favours QAOA, at {span(annealing.value.drop('fleet'))}"
    yield f"at {annealing.value['fleet']:.1f} (interval {interval(annealing.loc['fleet'])})"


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
    ],
)
def test_the_prose_quotes_its_tables(page, phrases):
    paragraphs = paragraphs_of(page)
    assert [phrase for phrase in phrases() if not is_quoted(phrase, paragraphs)] == []


def test_other_words_pass_and_other_numbers_do_not():
    assert is_quoted("from 1.5 to 2,300", ["It rises from 1.5, in 3 steps, to 2,300."])
    assert not is_quoted("from 1.5 to 2,300", ["From 1.55 to 2,300.", "From 2,300 to 1.5."])
