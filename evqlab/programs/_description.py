"""Say in words what was made of a program."""

from collections import Counter
from collections.abc import Iterable

from evqlab.programs._encoding import BEYOND_ANY_MEMORY, Encoding

FORMS = {
    "binary": "each group in binary, with spare codes that repeat a choice",
    "one_hot": "a qubit for each member of a group, under a quadratic penalty",
    "implied": "a qubit for each choice of a group but one, under a quadratic penalty",
}


def description(qubits: Encoding) -> str:
    """Describe the model, the sites of both encodings and the penalties, a line for each."""
    model, groups = qubits.model, qubits.groups
    levels = [int(high - low) + 1 for low, high in zip(model.lower, model.upper, strict=True)]
    kinds = {"binary": levels.count(2), "fixed": levels.count(1)}
    kinds["integer"] = len(levels) - sum(kinds.values())
    variables = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
    sense = "Maximise" if model.maximise else "Minimise"
    lines = [
        f"{sense} a {'quadratic' if model.products else 'linear'} objective of "
        f"{_many(len(levels), 'variable')} ({variables}) under {_many(len(model.rows), 'row')}."
    ]

    alone = list(qubits.integer_levels.values())
    sites = [
        *_with_levels(
            '"exactly one" group', (group.levels for group in groups if group.exactly_one)
        ),
        *_with_levels(
            '"at most one" group', (group.levels for group in groups if not group.exactly_one)
        ),
        *_with_levels("variable", alone),
    ]
    lines.append(f"Qudit sites: {', '.join(sites) or 'no free variable'}.")
    ways = []
    if groups:
        ways.append(FORMS[qubits.form])
    if any(d > 2 for d in alone):
        ways.append("each integer in binary, with spare codes that repeat a value")
    if 2 in alone:
        ways.append("a qubit for each variable with two values")
    lines.append(f"Plain qubits: {'; '.join(ways) or 'no free variable'}.")

    if len(qubits.layout.dims) <= BEYOND_ANY_MEMORY:
        wide = "a function of its sum" if qubits.ancillas else "a table"
        counts = Counter("a quadratic" if each.narrow else wide for each in qubits.breakables)
        ways = [way for way in ("a quadratic", wide) if counts[way]]
        penalties = " and ".join(f"{_many(counts[way], 'row')} as {way}" for way in ways)
        lines.append(f"Penalties on both: {penalties or 'none'}.")
    notes = (*model.notes, *(qubits.notes if qubits.ancillas else ()))
    return "\n".join(lines + [f"Note: {note}." for note in notes])


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _with_levels(noun: str, levels: Iterable[int]) -> list[str]:
    counts = Counter(levels)
    if not counts:
        return []
    least, most = min(counts), max(counts)
    span = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    return [f"{_many(counts.total(), noun)} ({span} levels)"]
