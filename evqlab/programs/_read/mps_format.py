"""Respell an MPS file for HiGHS, which skips what it does not know. Here each field must fit."""

import re
from collections import defaultdict
from collections.abc import Callable

from evq.errors import InputError
from evqlab.programs._read.dialects import HIDE, MARK, Respelled, unreadable

_PLAIN = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "SOS", "ENDATA"}
_WITH_ARGUMENT = {"OBJSENSE", "OBJSENS", "OBJNAME", "LAZYCONS", "USERCUTS", "QSECTION", "QCMATRIX"}
_MOST_FIELDS_OF_HEADING = dict.fromkeys(_PLAIN, 1) | dict.fromkeys(_WITH_ARGUMENT, 2)
_SIDES = {"LO": "L", "LI": "L", "UP": "U", "UI": "U", "FX": "LU", "MI": "L", "PL": "U", "FR": "LU"}
_ENDLESS = {"L": "-1e30", "U": "1e30"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf(inity)?)", re.I | re.A)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_free_fields = re.compile(r"[^ \t\f\v]+").findall


def respelled_mps(text: str) -> Respelled:
    """Read the fields between blanks or, if names hold blanks, those of the fixed format."""
    try:
        return _Respeller(text).respelled(_free_fields)
    except InputError as error:
        try:
            return _Respeller(text).respelled(_fixed_fields)
        except InputError:
            raise error from None


def _fixed_fields(line: str) -> list[str]:
    fields = _FIXED.fullmatch(line.rstrip().ljust(61))
    if fields is None:
        return _free_fields(line)
    return [field.strip() for field in fields.groups() if field.strip()]


def _hidden(name: str) -> str:
    return MARK + name.translate(HIDE)


class _Respeller:
    def __init__(self, text: str) -> None:
        self.text, self.file = text, Respelled()
        self.by_glpk = bool(re.search(r"^\* Non-zeros: .*\n\* Format: +F\w+ MPS", text, re.M))
        self.lines: dict[str, list[str]] = {"OBJSENSE": [], "ROWS": [], "COLUMNS": [], "RHS": []}
        self.row_types: dict[str, str] = {}
        self.bounds: dict[str, dict[str, str]] = defaultdict(dict)
        self.whole: set[str] = set()
        self.limits: set[tuple[str, str, float]] = set()
        self.section, self.objective, self.line = "NAME", "", 0

    def respelled(self, fields_of: Callable[[str], list[str]]) -> Respelled:
        for line in self.text.rstrip().split("\n"):
            self.line += 1
            fields = self._without_comment(line, fields_of(line))
            if fields and not self._opens_section(fields):
                self._read(fields)
        if self.section != "ENDATA":
            raise unreadable(self.line, "the file ends without ENDATA")
        objectives = [name for name, kind in self.row_types.items() if kind == "N"]
        if self.objective and [self.objective] != objectives[:1]:
            raise InputError(f"its objective {self.objective!r} must be the first row of type N")
        self.file.rows = len(self.row_types) - len(objectives)
        for name in objectives[1:]:
            self.file.remarks.warn(
                f"row {name!r} has no limit and is left out; the objective is {objectives[0]!r}"
            )
        comment = re.search(r"^\*SENSE:(MAX|MIN)", self.text, re.I | re.M)  # As PuLP states it.
        if comment and not self.lines["OBJSENSE"]:
            self.lines["OBJSENSE"] = [comment[1].upper()]
        self.file.states_sense = bool(self.lines["OBJSENSE"])
        by_cbc = objectives[:1] == ["OBJROW"]
        self.file.writer_drops_sense = self.by_glpk or by_cbc
        self._write_bounds()
        sections = ("\n ".join([title, *entries]) for title, entries in self.lines.items())
        self.file.text = "\n".join(["NAME", *sections, "ENDATA\n"])
        return self.file

    def _without_comment(self, line: str, fields: list[str]) -> list[str]:
        if line[:1] == "*" or fields[:1] == ["*"]:
            return []
        if not self.row_types and line.lstrip()[:1] in ("*", "#", "$"):
            return []
        for k, word in enumerate(fields if "$" in line else []):
            known = word in self.row_types or word in self.file.variables
            if word == "$" or (k >= 2 and word[0] == "$" and not known):
                return fields[:k]
        return fields

    def _opens_section(self, fields: list[str]) -> bool:
        """A keyword is a name like any other where the fields of an entry follow it."""
        word = fields[0].upper()
        if word == "NAME" and not self.row_types:
            return True
        if len(fields) > _MOST_FIELDS_OF_HEADING.get(word, 0):
            return False
        # Only the lazy rows' heading, among the rows, takes a number.
        if fields[1:] and bool(_NUMBER.fullmatch(fields[1])) != (self.section == "ROWS"):
            return False
        if self.section == "ENDATA" and word != "ENDATA":
            raise unreadable(self.line, f"section {word} stands after ENDATA")
        aliases = {"LAZYCONS": "ROWS", "USERCUTS": "ROWS", "OBJSENS": "OBJSENSE"}
        self.section = aliases.get(word, word)
        if word.startswith("Q"):
            self.section = " ".join([word, *map(_hidden, fields[1:])])
        elif word.startswith("OBJ") and fields[1:]:
            self._read(fields[1:])
        return True

    def _read(self, fields: list[str]) -> None:
        section, first, count = self.section, fields[0], len(fields)
        if section == "OBJSENSE" and count == 1 and first[:3].upper() in ("MAX", "MIN"):
            if self.lines[section] not in ([], [first[:3].upper()]):
                raise unreadable(self.line, "the file both minimises and maximises")
            self.lines[section] = [first[:3].upper()]
        elif section == "OBJNAME" and count == 1 and not self.objective:
            self.objective = first
        elif section == "ENDATA":
            self.file.remarks.warn("the text after ENDATA is left out")
        elif section == "NAME" and not re.search("MAX|OBJ|SENS", " ".join(fields), re.I):
            self.file.remarks.warn(f"line {self.line} is taken for a title, and left out")
        elif section == "SOS":
            raise unreadable(self.line, "SOS constraints are not supported")
        elif count == 1 or section == "NAME":
            raise unreadable(self.line, f"section {first!r} is unknown or not supported")
        elif section == "ROWS" and first == "N" and count == 6:
            raise unreadable(self.line, "a model with multiple objectives is not supported")
        elif section == "ROWS" and count == 2 and first.upper() in ("N", "L", "G", "E"):
            if fields[1] in self.row_types:
                raise unreadable(self.line, f"two rows have the same name, {fields[1]!r}")
            self.row_types[fields[1]] = first.upper()
            self._write(first.upper(), _hidden(fields[1]))
        elif section == "COLUMNS" and fields[1:2] == ["'MARKER'"]:
            if fields[2:] not in (["'INTORG'"], ["'INTEND'"]):
                raise unreadable(self.line, f"the marker {' '.join(fields[2:])} is not supported")
            self._write("M", *fields[1:])
        elif section == "COLUMNS" and count % 2:
            self.file.variables.add(first)
            self._write_pairs(first, fields[1:])
        elif section in ("RHS", "RANGES"):
            self._write_pairs("", fields[count % 2 :])
        elif section.startswith("Q") and count % 2:
            self._write_pairs(first, fields[1:])
        elif section == "BOUNDS" and count <= 4 and first.upper() in (*_SIDES, "BV", "SC", "SI"):
            self._read_bound(first.upper(), fields[1:])
        else:
            raise unreadable(self.line, f"{' '.join(fields)[:60]!r} is no entry of {section}")

    def _write(self, *fields: str) -> None:
        self.lines.setdefault(self.section, []).append(" ".join(fields))

    def _write_pairs(self, owner: str, pairs: list[str]) -> None:
        for name, value in zip(pairs[::2], pairs[1::2], strict=True):
            if name not in self.row_types and not self.section.startswith("Q"):
                raise unreadable(self.line, f"row {name!r} is not defined under ROWS")
            value = self._number(value)
            if self.by_glpk and self.section == "RHS" and self.row_types[name] == "N":
                value = repr(-float(value))  # Others write the objective's constant negated.
            if self.section == "RANGES" and self.row_types[name] == "N":
                continue  # A row without a limit has no range either.
            if self.section in ("RHS", "RANGES"):
                if (self.section, name, float(value)) in self.limits:
                    continue  # To say the same twice does no harm.
                self.limits.add((self.section, name, float(value)))
            self._write(_hidden(owner), _hidden(name), value)

    def _number(self, word: str) -> str:
        if not _NUMBER.fullmatch(word):
            raise unreadable(self.line, f"expected a number, found {word!r}")
        return word.lower().replace("d", "e")

    def _read_bound(self, kind: str, fields: list[str]) -> None:
        """The name of the set of bounds may be left out, and so may a value that says nothing."""
        valued = kind not in ("MI", "PL", "FR", "BV")
        if not valued and len(fields) < 3:
            last_is_name = fields[-1] in self.file.variables or not _NUMBER.fullmatch(fields[-1])
            fields = [*fields, "0"] if last_is_name else fields
        if len(fields) < 2:
            raise unreadable(self.line, f"the bound {kind} needs a variable and a value")
        name, value = fields[-2], self._number(fields[-1])
        if name not in self.file.variables:
            # PuLP writes so a variable that stands in no row.
            self.file.remarks.warn(f"variable {name!r} has a bound, but is not under COLUMNS")
            self.file.variables.add(name)
        if kind in ("SC", "SI"):
            self._write("SC", "B", _hidden(name), value)
            return
        stated = self.bounds[name]
        for side in _SIDES.get(kind, ""):
            bound = value if valued else _ENDLESS[side]
            if float(stated.setdefault(side, bound)) != float(bound):
                raise unreadable(self.line, f"variable {name!r} has a duplicate bound that differs")
        if kind in ("LI", "UI", "BV"):
            self.whole.add(name)
        if kind == "BV":
            self.file.binary.add(name)

    def _write_bounds(self) -> None:
        self.section = "BOUNDS"
        for name, stated in self.bounds.items():
            # As in CPLEX and Gurobi, a negative upper bound alone lifts the lower bound of 0.
            lifted = float(stated.get("U", 0)) < 0
            stated.setdefault("L", _ENDLESS["L"] if lifted else "0")
            for side, value in stated.items():
                kind = side + "I" if name in self.whole else {"L": "LO", "U": "UP"}[side]
                self._write(kind, "B", _hidden(name), value)
