"""The tables of verdicts in the README and the report, from those that the notebooks save."""

import math
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from evq.errors import InputError, instance_of
from evq.files import PathLike, checked_path, read_text, write_text
from evqlab.paper.claims import (
    CLAIMS,
    FINDINGS,
    HEADLINES,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    REPRODUCED,
    overall,
)
from evqlab.paper.forest import described, link, summary

BEGIN, END = "<!-- verdicts: written by make figures -->", "<!-- end of verdicts -->"
REPORT, WHOLE_TABLE = Path("docs/replication.md"), "verdicts_whole_demands.csv"
HEADINGS = ("demands as printed", "whole demands")
GUESSING = "† Random guessing passes this test too."
DEMANDS = "With whole-number demands"
LEGEND = "The *gap* is the shots' mean energy above the optimum."
AS_PRINTED = "We use the paper's [printed energy demands](docs/replication.md)."
HOW_TO_READ = (
    "A claim has several *parts*. Each is a sentence of the paper, a number that we measure for "
    "it, and the range that we accept. Brackets are 95 % intervals, which lie *inside* that range, "
    "*outside* it, or *on the edge*. [The last section](#How-a-verdict-is-reached) turns "
    "parts into a verdict."
)
IN_RANGE = {REPRODUCED: "inside", NOT_REPRODUCED: "outside", INCONCLUSIVE: "on the edge"}
"""The verdict on one part alone, as where its interval lies in the accepted range."""
_WORDS = tomllib.loads(files("evqlab.paper").joinpath("claims.toml").read_text("utf-8"))["claim"]


def verdict_table(verdicts: pd.DataFrame, whole: pd.DataFrame | None = None) -> str:
    """Write the README's table in Markdown: each claim, its verdict, and what we found.

    `verdicts` and `whole` are from `claims.judge`, for demands as printed and for whole demands.
    """
    printed, *others = _tables(verdicts, whole)
    on_claim = summary(verdicts, whole).verdict
    rows = [
        [
            f"{claim}. {words['short_words']}",
            f"**{on_claim[int(claim)]}**",
            _filled_in(words["short_finding"], printed),
        ]
        for claim, words in _WORDS.items()
    ]
    table = _markdown(["the paper's claim", "verdict", "what we found"], rows)
    guessing = GUESSING
    if printed.by_guessing.get(HEADLINES[4], False):
        guessing += " So the main finding comes from the encoding."
    notes = [_with_whole_demands(printed, other) for other in others]
    return "\n\n".join([table, f"{LEGEND} {guessing}", *notes])


def claims_table(verdicts: pd.DataFrame, whole: pd.DataFrame | None = None) -> str:
    """Write the report's summary in Markdown: each claim's verdict and finding, for both demands.

    `verdicts` and `whole` are as in `verdict_table`.
    """
    tables, on_claim = _tables(verdicts, whole), summary(verdicts, whole).verdict
    rows = {claim: [f"{claim}. {CLAIMS[claim]}", f"**{on_claim[claim]}**"] for claim in CLAIMS}
    for table in tables:
        for claim, verdict in _on_claims(table).items():
            rows[claim].append(f"**{verdict}**. {_filled_in(FINDINGS[claim], table)}")
    header = ["the claim", "verdict", *HEADINGS[: len(tables)]]
    return f"{_markdown(header, list(rows.values()))}\n\n{GUESSING}"


def parts_table(verdicts: pd.DataFrame, whole: pd.DataFrame | None = None) -> str:
    """Write each claim's parts beside the paper's sentences, and then why rules were revised.

    `verdicts` and `whole` are as in `verdict_table`.
    """
    tables, blocks = _tables(verdicts, whole), []
    header = ["part", "the paper says", "we measure", "we accept", *HEADINGS[: len(tables)]]
    for claim, words in CLAIMS.items():
        rows = []
        quoted: dict[str, str] = {}
        by_reading = (table[table.claim == claim].itertuples() for table in tables)
        for part, *others in zip(*by_reading, strict=True):
            rows.append(
                [
                    f"{part.Index} (revised)" if part.revised else part.Index,
                    _says(part, quoted.setdefault(part.says, part.Index)),
                    part.effect,
                    _range(part.claimed_low, part.claimed_high, part.share),
                    *(_measured(each) for each in (part, *others)),
                ]
            )
        blocks += [f"**{claim}. {words}**", _markdown(header, rows)]
    revised = tables[0][tables[0].revised].groupby("reason", sort=False)
    reasons = [[", ".join(parts.index), reason] for reason, parts in revised]
    why = _markdown(["part", "why we changed or added it after seeing the data"], reasons)
    return "\n\n".join([*blocks, "### Revised parts", why])


def with_verdicts(readme: str, verdicts: pd.DataFrame, whole: pd.DataFrame | None = None) -> str:
    """Put the `verdict_table` of `verdicts` and `whole` between the markers of `readme`."""
    return _between_markers("readme", readme, verdict_table(verdicts, whole))


def update_readme(readme: PathLike, table: PathLike) -> None:
    """Rewrite the verdicts in the file `readme`, and in the report in docs/ beside it.

    `table` is the path of verdicts.csv, and the table for whole demands lies beside it.
    Nothing happens until it exists.
    """
    readme, table = checked_path("readme", readme), checked_path("table", table)
    if not table.exists():
        return
    paths = filter(Path.exists, (table, table.with_name(WHOLE_TABLE)))
    tables = [pd.read_csv(path, index_col=0) for path in paths]
    write_text(readme, with_verdicts(read_text(readme), *tables))
    if (report := readme.parent / REPORT).exists():
        parts = [claims_table(*tables), "### Part by part", HOW_TO_READ, parts_table(*tables)]
        block = "\n\n".join(parts)
        write_text(report, _between_markers(str(report), read_text(report), block))


def _tables(verdicts: pd.DataFrame, whole: pd.DataFrame | None) -> list[pd.DataFrame]:
    tables = [described(verdicts), *([] if whole is None else [described(whole)])]
    if not tables[0].index.equals(tables[-1].index):
        raise InputError("whole: has other parts than verdicts; run notebooks 7 and 8 again")
    return tables


def _says(part: Any, first_to_quote: str) -> str:
    """Quote the paper for a row `part` of `described`, unless an earlier row has done so."""
    if link(part) == "or: ":
        return f"Another way to read the sentence of {part.sentence}."
    says = f"“{part.says}” ({part.where})".replace("~", "∼")
    if first_to_quote != part.Index:
        says = f"As in {first_to_quote}."
    return f"{says} It counts only together with {part.reading}." if link(part) else says


def _measured(part: Any) -> str:
    return _marked(f"{part.estimate}, {IN_RANGE.get(part.alone, part.alone)}", part.by_guessing)


def _on_claims(table: pd.DataFrame) -> pd.Series:
    """Judge each claim under the one reading of the demands that `table` holds."""
    return table.groupby("claim").verdict.agg(overall)


def _filled_in(finding: str, table: pd.DataFrame) -> str:
    """Fill in a `finding`. <2b> is a part's value, and <2e cases> a share as a count."""

    def value(field: re.Match[str]) -> str:
        label, as_cases, rest = field.groups()
        if label not in table.index:
            return f"(not measured){rest}"
        part = table.loc[label]
        number = _rounded(part)
        cases = 2 * part.instances
        if as_cases and not math.isnan(cases):
            number = f"{part.value * cases:.0f} of {cases:.0f}"
        return _marked(number + rest, part.by_guessing)

    def if_parts_hold(field: re.Match[str]) -> str:
        holds = all(table.alone.get(label) == REPRODUCED for label in field[1].split())
        return field[2] if holds else ""

    finding = re.sub(r"\[([\w ]+): (.*?)\]", if_parts_hold, finding)
    return re.sub(r"<(\d\w)( cases)?>([^<,;.]*)", value, finding)


def _with_whole_demands(printed: pd.DataFrame, whole: pd.DataFrame) -> str:
    """Say which verdicts depend on the reading of the demands."""
    as_printed, as_whole = _on_claims(printed), _on_claims(whole)
    fails_once = (as_printed == NOT_REPRODUCED) & (as_whole != NOT_REPRODUCED)
    changed = as_whole[(as_whole != as_printed) & ~fails_once]
    changes = [f"{_named(group.index)} {verdict}" for verdict, group in changed.groupby(changed)]
    sentences = [AS_PRINTED, f"{DEMANDS}, {', and '.join(changes) or 'no verdict changes'}."]
    sentences += [
        f"Claim {claim} fails only with the printed ones." for claim in fails_once.index[fails_once]
    ]
    return " ".join(sentences)


def _named(claims: pd.Index) -> str:
    *others, last = map(str, claims)
    return f"claims {', '.join(others)} and {last} are" if others else f"claim {last} is"


def _rounded(part: pd.Series) -> str:
    if math.isnan(part.value):
        return "(not measured)"
    if part.share:
        percent = 100 * part.value
        return f"{percent:.0f} %" if percent >= 9.95 else f"{percent:#.2g} %"
    return f"{part.value:.2f}" if abs(part.value) < 2 else f"{part.value:.1f}"


def _marked(text: str, by_guessing: bool) -> str:
    return f"{text} †" if by_guessing else text


def _range(low: float, high: float, is_share: bool) -> str:
    least, most = (f"{100 * end:.3g} %" if is_share else f"{end:.3g}" for end in (low, high))
    if high == math.inf:
        return least if least == "100 %" else f"over {least}"
    return f"under {most}" if low == -math.inf else f"{least} to {most}"


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _between_markers(field: str, text: str, block: str) -> str:
    before, _, rest = instance_of(field, text, str).partition(BEGIN)
    if END not in rest:
        raise InputError(f"{field}: needs the line {BEGIN}, and after it {END}")
    return f"{before}{BEGIN}\n\n{block}\n\n{END}{rest.partition(END)[2]}"
