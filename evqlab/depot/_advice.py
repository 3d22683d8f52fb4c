"""Messages that carry their advice as data, so that it can be shown as an argument or a flag."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Advice:
    """An option of a reader, and the value to give it.

    Attributes:
        option: The name of the argument, such as "timezone".
        value: What to pass. None means that the option should be left out.
    """

    option: str
    value: Any = None

    def __str__(self) -> str:
        return self.option if self.value is None else f"{self.option}={self.value!r}"


class Note(str):
    """The text of an error or a warning. It reads as Python, and `+` keeps its parts.

    Attributes:
        parts: Its pieces of text and of `Advice`, in order, as they were given to `Note(*parts)`.

    Examples:
        >>> note = "the unit is missing; " + passing("unit", "MWh")
        >>> print(note, note.advice)
        the unit is missing; pass unit='MWh' (Advice(option='unit', value='MWh'),)
    """

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> "Note":
        note = super().__new__(cls, "".join(map(str, parts)))
        note.parts = tuple(piece for part in parts for piece in getattr(part, "parts", [part]))
        return note

    def __add__(self, other: str) -> "Note":
        return Note(self, other)

    def __radd__(self, other: str) -> "Note":
        return Note(other, self)

    @property
    def advice(self) -> tuple[Advice, ...]:
        """The options that the note names, the likeliest first."""
        return tuple(part for part in self.parts if isinstance(part, Advice))

    def rewritten(self, change: Callable[[Advice], Advice | str]) -> "Note":
        """Change each piece of advice, for instance into a flag.

        Args:
            change: Turns an `Advice` into another, or into text.

        Returns:
            A new note.
        """
        return Note(*(change(part) if isinstance(part, Advice) else part for part in self.parts))


def note_of(problem: BaseException | str) -> Note:
    """Recover the advice that an error or a warning carries.

    Args:
        problem: The error, the warning or its text.

    Returns:
        Its message, whose `advice` may be empty.
    """
    if isinstance(problem, BaseException):
        problem = problem.args[0] if len(problem.args) == 1 else str(problem)
    return problem if isinstance(problem, Note) else Note(str(problem))


def passing(option: str, *values: Any) -> Note:
    """Advise one of these values for an option."""
    parts: list[str | Advice] = ["pass ", Advice(option, values[0])]
    for value in values[1:]:
        parts += [" or ", Advice(option, value)]
    return Note(*parts)


def lines_of(*lines: str) -> Note:
    """Join lines of text, and keep their advice."""
    return Note(*[part for line in lines for part in ("\n", line)][1:])


def keeping_pairs(note: str, given: Mapping[str, Mapping[str, Any]]) -> Note:
    """Add the pairs that were already `given` to advised pairs, which would else replace them."""

    def merged(advice: Advice) -> Advice:
        if not isinstance(advice.value, Mapping):
            return advice
        return Advice(advice.option, {**given.get(advice.option, {}), **advice.value})

    return Note(note).rewritten(merged)


def some(names: list[str]) -> str:
    """Name the first few, for a message.

    >>> some(["van"]), some(list("abcde"))
    ("'van'", "'a', 'b', 'c' and 2 more")
    """
    first = ", ".join(map(repr, names[:3]))
    return first if len(names) <= 3 else f"{first} and {len(names) - 3} more"
