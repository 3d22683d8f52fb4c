"""The one description of a design's circuit on a problem, from which its runs and counts come.

    Design + problem  →  Ansatz  →  Task (a run at some depth)  →  TallyTask (that run's gates)

Every option of a design is consumed, refused or reported as idle here, and nowhere else.
"""

import inspect
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from evq import Hamiltonian, InputError, Instance, Protocol, run_qaoa
from evq.errors import sequence, whole
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_dims
from evq.quantum.memory import MAX_SITE_DIMENSION
from evq.quantum.mixers import fixed_mixer
from evq.quantum.protocols import protocol_from
from evq.quantum.terms import Term, checked_addition
from evq.values import Value, frozen_copy
from evqlab.hardware.codes import codes_of
from evqlab.programs import ENCODE_KEYWORDS, Program
from evqlab.study import Task
from evqlab.study.keys import digest, digest_arrays
from evqlab.study.noisy import is_users_subclass

QUDITS, QUBITS = SIDES = ("qudits", "qubits")

ENCODING_VERSION = 1
"""Raise this when the same arguments would give another Hamiltonian, so that no row is reused."""

_TASK_FIELDS = ("protocol", "budget", "shots", "alpha")
_SET_BY_THE_RACE = ("h", "seed", "threads", "backend")
_RUN_KEYWORDS = [k for k in inspect.signature(run_qaoa).parameters if k not in _SET_BY_THE_RACE]
OPTIONS = (*_RUN_KEYWORDS, *ENCODE_KEYWORDS, "alpha")
_SEARCH_OPTIONS = ("optimizer", "optimizer_options", "objective", "cvar_share", "restart")
_NOT_IN_THE_HAMILTONIAN = ("names", "notes")


@dataclass(frozen=True, eq=False)
class EncodedProgram(Value):
    """A `Recipe`: a Program and the arguments of its `encode`. A worker builds the energies."""

    program: Program
    encoding: str
    keywords: Mapping[str, Any]

    @cached_property
    def digest(self) -> str:
        names = (part.name for part in fields(self.program))
        numbers = {n: getattr(self.program, n) for n in names if n not in _NOT_IN_THE_HAMILTONIAN}
        return digest([numbers, self.encoding, self.keywords, ENCODING_VERSION], 12)

    @cached_property
    def dims(self) -> tuple[int, ...]:
        return tuple(self.program.dims(self.encoding, **self.keywords))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.program.rounding(self.encoding, **self.keywords)

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        return self.program.protocol(self.encoding, protocol, depth, parts, **self.keywords)

    def hamiltonian(self) -> Hamiltonian:
        return self.program.encode(self.encoding, **self.keywords)

    def as_dict(self) -> dict[str, Any]:
        """Describe it for the file that a sweep saves."""
        program, keywords = self.program.as_dict(), dict(self.keywords)
        return {"program": program, "encoding": self.encoding, "keywords": keywords}


@dataclass(frozen=True, eq=False)
class TermList(Value):
    """A `Recipe`: the terms of a Hamiltonian that may be too large to build."""

    dims: tuple[int, ...]
    terms: tuple[Term, ...]

    @classmethod
    def checked(cls, dims: Any, terms: Any, constraints: Any) -> "TermList":
        """Check and copy the arguments of `Hamiltonian.from_terms`."""
        numbered = enumerate(sequence("dims", dims))
        dims = tuple(whole(f"dims[{k}]", d, low=1, high=MAX_SITE_DIMENSION) for k, d in numbered)
        if not dims:
            raise InputError("dims: must not be empty")
        return cls(dims, checked_addition(terms, constraints, dims).summands)

    @cached_property
    def digest(self) -> str:
        tables = digest_arrays(term.table for term in self.terms)
        return digest([self.dims, [term.sites for term in self.terms], tables], 12)

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        return protocol_from(protocol, parts)

    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian.from_terms(self.dims, self.terms)


Subject = Instance | Hamiltonian | EncodedProgram | TermList
"""What a task runs on."""


def subject_of(problem: Any, encoding: Any, options: Mapping[str, Any]) -> Subject:
    """Apply an `encoding` to `problem`, with those of the `options` that belong to it."""
    keywords = {name: value for name, value in options.items() if name in ENCODE_KEYWORDS}
    if isinstance(problem, Program) and not callable(encoding):
        return EncodedProgram(problem, encoding, frozen_copy(keywords))
    for keyword in sorted(keywords.keys() - {"ancillas"}):  # The compiler takes that one too.
        advice = ", so pass it to encode inside your function" if callable(encoding) else ""
        raise InputError(f"{keyword} is an option for a Program only{advice}")
    if callable(encoding):
        if not isinstance(h := encoding(problem), Hamiltonian):
            raise InputError(f"its encoding: must give a Hamiltonian, got a {type(h).__name__}")
        return h
    if not isinstance(problem, Instance | Hamiltonian | TermList):
        raise InputError(
            "each problem must be a fleet, a Program or a Hamiltonian, unless the design has a "
            f"function that encodes it; got a {type(problem).__name__}"
        )
    if encoding != (label := label_of(problem, encoding)):
        raise InputError(
            f"the problem is a Hamiltonian already, so the encoding must be {label!r} or a "
            f"function, not {encoding!r}"
        )
    return problem


def label_of(subject: Subject, encoding: Any) -> str:
    """Name the encoding in a table of runs."""
    if isinstance(subject, FleetHamiltonian):
        return subject.encoding
    return "qudit" if isinstance(subject, Hamiltonian | TermList) else str(encoding)


def levels_of(subject: Subject, label: str) -> tuple[int, ...]:
    """List the levels of each variable."""
    return tuple(site_dims(subject, label) if isinstance(subject, Instance) else subject.dims)


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A design on one problem. A user's mixer is called here, once, and kept as its matrices."""

    subject: Subject
    label: str
    hardware: str
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        options = dict(self.options)
        if "mixer" in options:
            options["mixer"] = fixed_mixer(self.levels, options["mixer"])
        if isinstance(protocol := options.get("protocol"), Protocol):
            options["protocol"] = replace(protocol, mixer=fixed_mixer(self.levels, protocol.mixer))
        vars(self)["options"] = options

    @cached_property
    def levels(self) -> tuple[int, ...]:
        """The levels of each variable."""
        return levels_of(self.subject, self.label)

    @cached_property
    def states(self) -> int:
        """The joint states of the variables."""
        return math.prod(self.levels)

    @cached_property
    def largest_site(self) -> int:
        """The most levels that a variable's site has on the machine."""
        codes = codes_of(sorted(set(self.levels)), self.hardware)
        return max((d for code in codes for d in code.dims), default=1)

    @property
    def side(self) -> str:
        return QUDITS if self.largest_site > 2 else QUBITS

    @cached_property
    def valid_share(self) -> float:
        """The share of the machine's basis states, without ancillas, that are code words."""
        codes = codes_of(self.levels, self.hardware)
        return math.prod(code.levels / math.prod(code.dims) for code in codes)

    @cached_property
    def optimal_share_of_feasible(self) -> float:
        """The probability that a random feasible state is optimal. It builds the Hamiltonian."""
        with warnings.catch_warnings(action="ignore"):  # A race's notes say what was rounded.
            h = Task(self.subject, self.label, 1).hamiltonian()
        return float(h.optimal.sum() / h.feasible.sum())

    @property
    def ancillas(self) -> bool:
        """Whether rows may be added up in registers: by default, if they were encoded for it."""
        return bool(self.options.get("ancillas", getattr(self.subject, "sums", False)))

    def with_protocol(self, protocol: str) -> "Ansatz":
        """Return the same circuit under a named `protocol`, with the mixer as it was frozen."""
        return replace(self, options={**self.options, "protocol": protocol})

    def task(self, depth: int, **defaults: Any) -> Task:
        """Describe the run at `depth`. `defaults` are fields of `Task` that no option sets."""
        task_fields = {"protocol": "robust", "budget": 0, **defaults}
        parts = {}
        for name, value in self.options.items():
            if name in _TASK_FIELDS:
                task_fields[name] = value(depth) if callable(value) else value
            elif name not in (*ENCODE_KEYWORDS, "depth"):
                parts[name] = value
        return Task(self.subject, self.label, depth, options=parts, **task_fields)

    def idle_options(self, task: Task) -> dict[str, str]:
        """Name the options that have no effect on one of its tasks, each with the reason."""
        idle: dict[str, str] = {}
        schedule, subject = task.chosen.schedule, self.subject
        if schedule == "fixed":
            names = (*_SEARCH_OPTIONS, "ramp_start", *(["budget"] if task.budget else []))
            idle |= dict.fromkeys(names, "its angles are fixed")
        else:
            idle["layers"] = 'its schedule is not "fixed"'
            if task.budget == 0:
                idle |= dict.fromkeys(_SEARCH_OPTIONS, "its budget is 0")
            if schedule == "free" or "start" in self.options:
                idle["ramp_start"] = "its search starts elsewhere"
        if not (isinstance(subject, Instance | FleetHamiltonian) or is_users_subclass(subject)):
            idle |= dict.fromkeys(("penalty", "alpha"), "the problem is no fleet")
        if type(subject) in (Hamiltonian, TermList):
            idle |= dict.fromkeys(("penalty_scale", "penalty_unit"), "its penalty is in its terms")
        return {name: idle[name] for name in self.options if name in idle}
