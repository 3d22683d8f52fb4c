"""Respell what tools write in LP files but HiGHS refuses or misreads. Lines keep their numbers."""

import difflib
import re

from evqlab.programs._read.dialects import HIDE, MARK, Respelled, as_written, unreadable

_SECTIONS = {
    "unsupported": r"general\s+constraints|gencons|pwl(?:obj)?(?=\s*$)|scenario(?=\s+\w+\s*$)"
    r"|m\w+\s+multi-objectives",
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|st|s\.t\.|st\.",
    "more_rows": r"(?:lazy\s+constraints|user\s+cuts)(?:\s+\d\s*$)?",
    "bounds": r"bounds?",
    "binary": r"bin|binary|binaries",
    "general": r"gen|generals?|integers?",
    "semi": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
_HEADING = re.compile(
    r"\s*(?:{})(?![^\s+\-<>=\[*^])(?!\s*:)".format(
        "|".join(f"(?P<{section}>{words})" for section, words in _SECTIONS.items())
    ),
    re.I,
)
_DECLARATIONS = ("binary", "binaries", "general", "generals", "integer", "integers")
_SHORT_DECLARATIONS = ("bin", "gen", "int", "ints")
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LETTER = r"[^\s:+\-*^<>=\[\]]"
_TOKEN = re.compile(rf"{_LETTER}+\s*:|{_DIGITS}|/|({_LETTER}+)", re.I | re.A)
"""A row's label, a number, the slash after a quadratic part, or a name, which alone is captured."""
_NUMBER = rf"[-+]?\s*(?:{_DIGITS}|inf(?:inity)?)"
_RANGE = re.compile(
    rf"\s*+([^\s:]+\s*:)?\s*+({_NUMBER})\s*([<>])=([^<>=:]+)\3=\s*+({_NUMBER})\s*", re.I
)
_INDEX = re.compile(r"(?<=[\w\])])\[[^\s\[\]*^]*\]")
_LABEL = re.compile(r"(?<!\S)[^\s:]+(?=\s*:)")
_LABEL_WITH_BLANKS = re.compile(r"(\s*)([^\W\d][^\s:<>=+]*(?:[ \t]+[\w(#][^\s:<>=+]*)+)(\s*:.*)")
_HYPHENATED = re.compile(rf"(?<!{_LETTER})[^\W\d]{_LETTER}*(?:-{_LETTER}+)+")


def starts_like_lp(line: str) -> bool:
    return _HEADING.match(line) is not None


def respelled_lp(text: str) -> Respelled:
    r"""Hide names such as Gurobi's x[0,1], split JuMP's ranges, and count what the file holds.

    >>> respelled_lp("st\nload: 1 <= x + y <= 3\nEnd").text.splitlines()
    ['st', 'load: x + y >= 1', 'Subject To', 'load: x + y <= 3', 'End']
    """
    file = Respelled()
    constant = re.search(rf"^\\\* constant term = (-?{_DIGITS}) \*\\", text, re.M)
    if constant:
        file.constant = float(constant[1])  # GLPK states it only in this comment.
    text = _INDEX.sub(lambda index: index[0].translate(HIDE), re.sub(r"\\.*", "", text))
    text = re.sub(r"^sos(?=\s+end\s*\Z)", "", text, flags=re.I | re.M)  # An empty section.
    lines = text.rstrip().split("\n")
    _hide_awkward_labels(lines)
    _hide_hyphenated_variables(lines)
    second_halves: list[str] = []
    constraint_lines = [""] * len(lines)
    ambiguous = _hide_keywords_used_as_names(lines)
    section = None
    for k, line in enumerate(lines):
        heading = _HEADING.match(line)
        if heading:
            title, line = heading[0].strip(), line[heading.end() :]
            if title in ambiguous and section and k < len(lines) - 1:
                raise unreadable(k + 1, f"{title!r} is a section and a variable; rename the latter")
            section = heading.lastgroup
            if section == "unsupported":
                raise unreadable(k + 1, f"{title!r} is not supported, only one objective and rows")
            if section == "more_rows":
                section, lines[k] = "rows", "Subject To " + line
            if section == "end" and second_halves:
                lines[k] = "\n".join(["Subject To", *second_halves, lines[k]])
        elif section == "rows" and (row := _RANGE.fullmatch(line)):
            label, first, direction, total, last = (part.strip() for part in row.groups(""))
            lines[k] = f"{label} {total} {'>' if direction == '<' else '<'}= {first}"
            second_halves.append(f"{label} {total} {direction}= {last}")
            line = f"{label} {total} >= {first} <= {last}"
        names = [as_written(name) for name in _TOKEN.findall(line) if name]
        if section == "rows":
            file.rows += len(re.findall(r"[<>=]+", line))
            constraint_lines[k] = line
        if section in ("binary", "general"):
            for word in line.split():
                if as_written(word) not in file.variables:
                    _check_unused(k + 1, word)
        if section == "binary":
            file.binary.update(names)
        file.variables.update(n for n in names if n.lower() not in ("free", "inf", "infinity"))
    file.text = "\n".join(lines) + "\n"
    file.line_with_left_constant = _line_with_left_constant("\n".join(constraint_lines))
    return file


def _hide_awkward_labels(lines: list[str]) -> None:
    """Hide labels such as `night-shift:`, `1st:` and `max load:`."""

    def hidden(label: str) -> str:
        return label if label.isidentifier() else MARK + label.translate(HIDE)

    past_objective_heading = False
    for k, line in enumerate(lines):
        if ":" in line:
            line = _LABEL.sub(lambda label: hidden(label[0]), line)
        heading = _HEADING.match(line)
        section = heading.lastgroup if heading else None
        label_follows_heading = section in ("rows", "more_rows", "sos", "unsupported")
        if past_objective_heading and not label_follows_heading:
            parts = _LABEL_WITH_BLANKS.fullmatch(line.replace(MARK, ""))
            if parts:
                line = parts[1] + hidden(parts[2]) + parts[3]
        past_objective_heading |= heading is not None
        lines[k] = line


def _hide_hyphenated_variables(lines: list[str]) -> None:
    """Take `night-shift` for one name, and no difference, if the file declares it."""
    declared: dict[str, int] = {}
    section = None
    for number, line in enumerate(lines, 1):
        heading = _HEADING.match(line)
        if heading and not line.startswith("-", heading.end()):
            section, line = heading.lastgroup, line[heading.end() :]
        if section in ("binary", "general"):
            declared |= dict.fromkeys(line.split(), number)
    hyphenated = set(filter(_HYPHENATED.fullmatch, declared))
    for name in sorted(hyphenated):
        first = name.partition("-")[0]
        if first in declared and not _HEADING.fullmatch(first):
            raise unreadable(declared[name], f"{name!r} also reads as {first!r} minus…; rename it")

    def hidden(word: re.Match[str]) -> str:
        return word[0].translate(HIDE) if word[0] in hyphenated else word[0]

    if hyphenated:
        lines[:] = [_HYPHENATED.sub(hidden, line) for line in lines]


def _line_with_left_constant(constraints: str) -> int | None:
    """Find the first number other than 0 that is neither a coefficient nor a right side."""

    def outline(token: re.Match[str]) -> str:
        if token[0].endswith(":"):
            return "\n" * token[0].count("\n")
        if token[1] or token[0] == "/":
            return "x"
        return "1" if float(token[0]) else "0"

    without_right_sides = re.sub(r"([<>=][-+\s]*)1", r"\1", _TOKEN.sub(outline, constraints))
    constant = re.search(r"1\s*[-+<>=]", without_right_sides)
    return without_right_sides.count("\n", 0, constant.start()) + 1 if constant else None


def _hide_keywords_used_as_names(lines: list[str]) -> set[str]:
    """Hide each variable called "bin", say, unless it stands where the headings do. Return all."""
    names = set()
    for line in lines:
        heading = _HEADING.match(line)
        names.update(_TOKEN.findall(line, heading.end() if heading else 0))
    keywords = set(filter(_HEADING.fullmatch, names))
    margin = next((len(line) - len(line.lstrip()) for line in lines if line.strip()), 0)

    def hidden(token: re.Match[str]) -> str:
        return MARK + token[0] if token[1] in keywords and token.start() > margin else token[0]

    for k, line in enumerate(lines if keywords else []):
        lines[k] = _TOKEN.sub(hidden, line)
    return keywords


def _check_unused(line: int, word: str) -> None:
    """Look twice at a `word` that is declared, but stands nowhere above.

    A misspelt heading would pass for a variable, and leave the names after it misdeclared.
    """
    if _TOKEN.findall(word) != [word]:
        raise unreadable(line, f"{word!r} is no name that LP files allow; rename it, or write MPS")
    plain = as_written(word).lower()
    near = plain.isalpha() and difflib.get_close_matches(plain, _DECLARATIONS, cutoff=0.8)
    if near or plain in _SHORT_DECLARATIONS:
        raise unreadable(line, f"{word!r} is no section; start a line with Binary or General")
