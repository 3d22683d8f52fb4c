"""The paper's claims, and the tests that judge them.

A claim has parts. Each part is an effect with a 95 % interval, and the range that the paper's
words imply. The constants below translate the words, and claims.toml quotes them.
"""

import math
import tomllib
from collections.abc import Iterable, Iterator
from importlib.resources import files
from numbers import Real

import numpy as np
import pandas as pd

from evq.errors import InputError, instance_of, one_of, sequence
from evq.quantum.encoding import ENCODINGS
from evqlab.paper.evidence import Evidence, guessed
from evqlab.study.statistics import Estimate, mean_of, ratio_of, with_columns

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
PARTLY_REPRODUCED, UNDECIDABLE = "partly reproduced", "undecidable"
WEAKEST_FIRST = (NOT_REPRODUCED, UNDECIDABLE, INCONCLUSIVE, PARTLY_REPRODUCED, REPRODUCED)

Range = tuple[float, float]
Part = tuple[str, Estimate, Range, str]
"""Its label, effect and claimed range, and the verdict on what it takes for granted."""

EVERY = (1 - 1e-9, math.inf)
NEARLY_ALL = (0.9, math.inf)
LOWER, HIGHER = (-math.inf, 1), (1, math.inf)
NEGATIVE, POSITIVE = (-math.inf, 0), (0, math.inf)
SAME = (1 / 1.2, 1.2)
GROWS = (SAME[1], math.inf)
WELL_ABOVE = (2, math.inf)
MUCH_FASTER = (3, math.inf)
ABOUT_THREE = (3 / 1.5, 3 * 1.5)
ORDER_OF_A_TENTH = (0.1 / 2, 0.1 * 2)
PRINTED_FEASIBLE_SHARES = (0.001, 0.2)
STATED_FEASIBLE_SHARES = (0.001 / 2, 0.2 * 2)
"""The printed range, widened for the word "about"."""
DEEPEST_NAMED = 3
"""The greatest depth that the paper's text names."""
DESCENT = 0.9
"""A run has "got there" when it has made this share of its whole descent."""
ROUND_OFF = 1e-12

_WORDS = tomllib.loads(files("evqlab.paper").joinpath("claims.toml").read_text("utf-8"))
CLAIMS = {int(number): claim["words"] for number, claim in _WORDS["claim"].items()}
HEADLINES = {int(number): claim["headline"] for number, claim in _WORDS["claim"].items()}
FINDINGS = {int(number): claim["finding"] for number, claim in _WORDS["claim"].items()}


def wording() -> pd.DataFrame:
    """List the words of each part of the claims.

    Returns:
        A row for each part, under its label. `sentence` and `reading` are the labels of the first
        parts of those. Then come what the paper `says` and `where`, our `effect`, the `paper`'s
        value for it, whether it is a `share`, and why the test was `revised`, if it was.
    """
    rows: dict[str, dict[str, str | bool]] = {}
    for label, part in _WORDS["part"].items():
        earlier = rows.get(part.get("reads") or part.get("completes"), {})
        stated = {"reading": part.get("completes", label), "revised": "", **part}
        rows[label] = {"sentence": label, "share": False} | earlier | stated
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="part"))
    return table[["sentence", "says", "where", "effect", "paper", "share", "revised", "reading"]]


def verdict(effect: Estimate, claimed: Range) -> str:
    """Judge one part of a claim.

    Args:
        effect: What we measured, with its interval.
        claimed: The least and the greatest value that agree with the paper's words.

    Returns:
        "reproduced" if the interval lies inside that range, "not reproduced" if it lies outside,
        and otherwise "inconclusive".

    >>> [verdict(Estimate(1, low, low + 1), HIGHER) for low in (1.5, 0.5, -0.5)]
    ['reproduced', 'inconclusive', 'not reproduced']
    """
    instance_of("effect", effect, Estimate)
    ends = sequence("claimed", claimed)
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] <= ends[1]:
        raise InputError(f"claimed: must be a range (low, high), got {claimed!r}")
    if ends[0] + ROUND_OFF < effect.low and effect.high < ends[1] - ROUND_OFF:
        return REPRODUCED
    if effect.high < ends[0] - ROUND_OFF or ends[1] + ROUND_OFF < effect.low:
        return NOT_REPRODUCED
    return INCONCLUSIVE


def across_readings(verdicts: Iterable[str]) -> str:
    """Judge a sentence that can fairly be read in several ways.

    Args:
        verdicts: The verdict on each reading.

    Returns:
        Their verdict if they agree, "undecidable" if one holds and one fails, and otherwise
        "inconclusive".

    >>> across_readings([REPRODUCED, NOT_REPRODUCED]), across_readings([REPRODUCED, INCONCLUSIVE])
    ('undecidable', 'inconclusive')
    """
    found = _distinct(verdicts)
    if found >= {REPRODUCED, NOT_REPRODUCED}:
        return UNDECIDABLE
    return found.pop() if len(found) == 1 else INCONCLUSIVE


def across_demands(first: str, other: str) -> str:
    """Judge a claim under both readings of the demands. It fails only if it fails under both.

    Args:
        first: Its verdict under the reading that is reported, normally the demands as printed.
        other: Its verdict under the other reading.

    Returns:
        `first`, unless that is "not reproduced". Then `across_readings` decides.

    >>> across_demands(NOT_REPRODUCED, INCONCLUSIVE), across_demands(PARTLY_REPRODUCED, REPRODUCED)
    ('inconclusive', 'partly reproduced')
    """
    both = across_readings([first, other])
    return both if first == NOT_REPRODUCED else first


def overall(verdicts: Iterable[str]) -> str:
    """Judge a claim under one reading of the demands.

    Args:
        verdicts: The verdicts on its sentences.

    Returns:
        The weakest of them. But a claim with some sentences reproduced is partly reproduced,
        unless its weakest is undecidable.

    >>> overall([REPRODUCED, NOT_REPRODUCED]), overall([REPRODUCED, UNDECIDABLE])
    ('partly reproduced', 'undecidable')
    """
    found = _distinct(verdicts)
    weakest = min(found, key=WEAKEST_FIRST.index)
    is_mixed = REPRODUCED in found and weakest in (NOT_REPRODUCED, INCONCLUSIVE)
    return PARTLY_REPRODUCED if is_mixed else weakest


def judge(evidence: Evidence) -> pd.DataFrame:
    """Judge each part of the paper's claims.

    Args:
        evidence: What `evidence.gather` collected.

    Returns:
        A row for each part, under its label, such as "4a". `alone` is the verdict on this part, and
        `verdict` that on its sentence. `by_guessing` marks results of the optimiser that uniform
        guesses reproduce too. `wording` has the quotations.
    """
    instance_of("evidence", evidence, Evidence)
    words = wording()
    blind = _measured(_results(guessed(evidence))).alone == REPRODUCED
    table = words[["sentence", "effect"]].join(
        _measured([*_problem(evidence), *_results(evidence)])
    )
    table.insert(0, "claim", [int(label[:-1]) for label in table.index])
    by_guessing = blind.reindex(table.index, fill_value=False) & (table.alone == REPRODUCED)
    sentences = table.assign(reading=words.reading, by_guessing=by_guessing).groupby("sentence")
    return table.assign(
        verdict=table.sentence.map({label: _on_sentence(parts) for label, parts in sentences}),
        by_guessing=by_guessing,
        revised=words.revised != "",
        instances=evidence.bi.number.nunique(),
    )


def by_instance(table: pd.DataFrame, value: str, across: str = "encoding") -> pd.DataFrame:
    """Average a column over the runs of each instance.

    Args:
        table: Runs, with the instance in the column `number`.
        value: The column to average.
        across: The column whose values are kept apart.

    Returns:
        A row for each instance, and a column for each value of `across`.
    """
    with_columns("table", table, "number", value, across)
    return table.groupby(["number", across])[value].mean().unstack()


def growth_with_depth(runs: pd.DataFrame, encoding: str) -> Estimate:
    """Estimate by what factor the mean gap grows with depth.

    Args:
        runs: Runs at several depths, with the instance in the column `number`.
        encoding: "qubit" or "qudit".

    Returns:
        The ratio of the two ends of a straight line that is fitted to each instance.
    """
    if not instance_of("runs", runs, pd.DataFrame).empty:  # No run may be shallow enough.
        with_columns("runs", runs, "number", "encoding", "depth", "mean_gap")
    shallow, _, deep = _fit_over_depth(runs, one_of("encoding", encoding, ENCODINGS), "mean_gap", 1)
    return ratio_of(deep, shallow)


def _on_sentence(parts: pd.DataFrame) -> str:
    """Judge one sentence from its `parts`. A reading is as weak as its weaker half."""
    readings = parts.groupby("reading")
    verdicts = readings.alone.agg(lambda found: min(found, key=WEAKEST_FIRST.index))
    # What guessing passes says nothing of the optimiser, so it yields to a reading that does.
    telling = verdicts[~readings.by_guessing.all()]
    return across_readings(telling if len(telling) else verdicts)


def _distinct(verdicts: Iterable[str]) -> set[str]:
    found = {one_of("verdicts", word, WEAKEST_FIRST) for word in sequence("verdicts", verdicts)}
    if not found:
        raise InputError("verdicts: must not be empty")
    return found


def _measured(parts: Iterable[Part]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "part": label,
            **effect._asdict(),
            "claimed_low": claimed[0],
            "claimed_high": claimed[1],
            "alone": min(verdict(effect, claimed), granted, key=WEAKEST_FIRST.index),
        }
        for label, effect, claimed, granted in parts
    ).set_index("part")


def _part(label: str, effect: Estimate, claimed: Range, granted: str = REPRODUCED) -> Part:
    return label, effect, claimed, granted


def _qudit_over_qubit(table: pd.DataFrame, value: str) -> Estimate:
    means = by_instance(table, value)
    return ratio_of(means.qudit, means.qubit)


def _qudit_minus_qubit(table: pd.DataFrame, value: str) -> Estimate:
    means = by_instance(table, value)
    return mean_of(means.qudit - means.qubit)


def _less_with_qudits(label: str, qudit: np.ndarray, qubit: np.ndarray) -> Part:
    """Compare two losses. A ratio below 1 means a smaller one only if qubits have a loss."""
    return _part(label, ratio_of(qudit, qubit), LOWER, verdict(mean_of(qubit), POSITIVE))


def _spread_ratio(runs: pd.DataFrame, value: str) -> Estimate:
    """Compare the standard deviations between the runs of one instance and depth."""
    spreads = runs.groupby(["number", "encoding", "trips", "depth"])[value].std().reset_index()
    return _qudit_over_qubit(spreads, value)


def _most_and_fewest_trips(table: pd.DataFrame, value: str) -> tuple[pd.Series, pd.Series]:
    means = by_instance(table, value, "trips")
    return means.iloc[:, -1], means.iloc[:, 0]


def _fit_over_depth(runs: pd.DataFrame, encoding: str, value: str, degree: int) -> np.ndarray:
    """Fit each instance, and return its value at the least, the middle and the greatest depth."""
    runs = runs[(runs.encoding == encoding) & runs[value].notna()]
    if runs.depth.nunique() <= degree:
        return np.full((3, 1), np.nan)
    means = by_instance(runs, value, "depth")
    depths = means.columns.to_numpy(float)
    coefficients = np.polyfit(depths, means.to_numpy().T, degree)
    return np.vander(np.linspace(depths[0], depths[-1], 3), degree + 1) @ coefficients


def _problem(evidence: Evidence) -> Iterator[Part]:
    holds = evidence.equivalence.groupby("number").mean()
    yield _part("1a", mean_of(holds.dimensions), EVERY)
    yield _part("1b", mean_of(holds.schedules), EVERY)

    cases, (least, most) = (
        pd.concat([evidence.uni_chance, evidence.bi_chance]),
        STATED_FEASIBLE_SHARES,
    )
    for label, low in (("2a", 0), ("2b", least)):
        inside = cases.assign(inside=cases.feasible_share.between(low, most))
        yield _part(label, mean_of(inside.groupby("number").inside.mean()), NEARLY_ALL)
    yield _part(
        "2c", ratio_of(*_most_and_fewest_trips(evidence.uni_chance, "feasible_share")), LOWER
    )
    yield _part("2d", _qudit_over_qubit(cases, "feasible_share"), HIGHER)
    as_printed = evidence.bi_chance.feasible_share.between(*PRINTED_FEASIBLE_SHARES)
    yield _part("2e", mean_of(as_printed.groupby(evidence.bi_chance.number).mean()), NEARLY_ALL)

    ratios = (evidence.landscapes.gamma_slope / evidence.landscapes.beta_slope).groupby(
        evidence.landscapes.number
    )
    yield _part("3a", mean_of(ratios.min()), MUCH_FASTER)
    peaks = by_instance(
        evidence.landscapes.assign(peak=evidence.landscapes.get("peak_energy", np.nan)), "peak"
    )
    yield _part("3b", ratio_of(peaks.qubit, peaks.qudit), ABOUT_THREE)


def _results(evidence: Evidence) -> list[Part]:
    return [
        *_bidirectional(evidence),
        *_progress(evidence),
        *_time(evidence.bi),
        *_uni(evidence.uni),
    ]


def _bidirectional(evidence: Evidence) -> Iterator[Part]:
    yield _part("4a", _qudit_over_qubit(evidence.bi, "mean_gap"), LOWER)
    yield _part("4b", _qudit_minus_qubit(evidence.bi, "min_gap"), NEGATIVE)
    yield _part("4c", _spread_ratio(evidence.bi, "mean_gap"), LOWER)
    yield _part("4d", _spread_ratio(evidence.bi, "min_gap"), LOWER)
    yield _more_robust("4e", evidence.bi)
    yield from _level_against_rising("5a", "5b", evidence.bi)
    yield from _level_against_rising("5c", "5d", evidence.bi[evidence.bi.depth <= DEEPEST_NAMED])

    for labels, value in ((("6a", "6b"), "feasible_share"), (("6c", "6d"), "success")):
        after, before = by_instance(evidence.bi, value), by_instance(evidence.bi_chance, value)
        for label, encoding in zip(labels, ENCODINGS, strict=True):
            yield _part(label, ratio_of(after[encoding], before[encoding]), WELL_ABOVE)
    yield _part(
        "6e", mean_of(evidence.bi.groupby("number").feasible_share.mean()), ORDER_OF_A_TENTH
    )


def _level_against_rising(level: str, rising: str, runs: pd.DataFrame) -> Iterator[Part]:
    for label, encoding, claimed in ((level, "qudit", SAME), (rising, "qubit", GROWS)):
        yield _part(label, growth_with_depth(runs, encoding), claimed)


def _more_robust(label: str, runs: pd.DataFrame) -> Part:
    qudit, qubit = (_fit_over_depth(runs, name, "mean_gap", 1) for name in ("qudit", "qubit"))
    return _less_with_qudits(label, qudit[-1] - qudit[0], qubit[-1] - qubit[0])


def _progress(evidence: Evidence) -> Iterator[Part]:
    yield _part("7a", _qudit_over_qubit(evidence.convergence, "mean_gap"), SAME)

    # Fresh shots at both budgets: the lowest estimate of a trace would fall by luck alone.
    stopped = evidence.bi.assign(
        gap=evidence.bi.mean_gap.where(evidence.bi.depth.isin(evidence.convergence.depth))
    )
    lost = by_instance(stopped, "gap") - by_instance(evidence.convergence, "mean_gap")
    yield _less_with_qudits("7b", lost.qudit, lost.qubit)

    agree = pd.Series([np.nan])
    best = evidence.best_shots
    if best is not None:
        best = best.assign(gap=best.min_gap.where(best.feasible_share == 1))
        gaps = best.pivot(index=["number", "repeat"], columns="encoding", values="gap")
        agree = ((gaps.qudit - gaps.qubit).abs() < 1e-6).groupby("number").mean()
    yield _part("7c", mean_of(agree), NEARLY_ALL)


def _time(runs: pd.DataFrame) -> Iterator[Part]:
    for label, encoding in zip(("8a", "8b"), ENCODINGS, strict=True):
        first, middle, last = _fit_over_depth(runs, encoding, "seconds", 2)
        shallow, _, deep = _fit_over_depth(runs, encoding, "seconds", 1)
        grows = verdict(mean_of(deep - GROWS[0] * shallow), POSITIVE)
        yield _part(label, ratio_of(middle, (first + last) / 2), SAME, grows)
    yield _part("8c", _qudit_over_qubit(runs, "seconds"), LOWER)


def _uni(runs: pd.DataFrame) -> Iterator[Part]:
    yield _part("9a", _qudit_over_qubit(runs, "mean_gap"), LOWER)
    yield _part("9b", _qudit_minus_qubit(runs, "success"), POSITIVE)
    yield _part("9c", _spread_ratio(runs, "mean_gap"), LOWER)
    yield _part("9d", ratio_of(*_most_and_fewest_trips(runs, "mean_gap")), HIGHER)
    most, fewest = _most_and_fewest_trips(runs, "success")
    yield _part("9e", mean_of(most - fewest), NEGATIVE)
    yield from _level_against_rising("9f", "9g", runs)
    yield from _level_against_rising("9h", "9i", runs[runs.depth <= DEEPEST_NAMED])
    yield _more_robust("9j", runs)
