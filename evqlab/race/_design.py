"""One way to put a problem on a machine."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from evq import Hamiltonian, InputError, Instance, Protocol, run_qaoa
from evq.errors import instance_of, one_of, whole
from evq.quantum.encoding import FleetHamiltonian
from evq.quantum.fleet_terms import site_dims
from evq.quantum.qaoa import MAX_DEPTH
from evq.values import Value, frozen_copy
from evqlab.hardware import Tally
from evqlab.hardware.codes import ALL_HARDWARE, codes_of
from evqlab.programs import ENCODE_KEYWORDS, Program
from evqlab.race._encoded import EncodedProgram
from evqlab.race._tally import TallyTask
from evqlab.study import Task

QUDITS, QUBITS = SIDES = ("qudits", "qubits")

WIDEST_IN_BINARY = 8
"""Past this, a qudit's circuit in binary takes many times the gates of the one-hot code."""

_SIZES = ("protocol", "budget", "shots", "alpha")
"""Options that are fields of a `Task`."""
_NOT_OF_A_DESIGN = ("h", "seed", "threads", "backend")
_OPTIONS = (
    *(name for name in inspect.signature(run_qaoa).parameters if name not in _NOT_OF_A_DESIGN),
    *ENCODE_KEYWORDS,
    "alpha",
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Design(Value):
    """A contestant in a race: an encoding, a hardware code, and the options of its run.

    Args:
        encoding: A name that `evq.encode` or `Program.encode` knows, or your own function from a
            problem to a Hamiltonian. With "qudit", a problem that is a Hamiltonian stays as it is.
        hardware: How each variable sits on the machine; see `to_gates`.
        options: Keywords of `run_qaoa` and of `Program.encode`. `protocol` and `budget` may be
            functions of the depth. With no `protocol`, a race picks "trained" or "robust",
            and with no `depth` it picks that too.

    >>> from evq import busy_instance
    >>> mine = Design("mine", "qudit", "binary", mixer="ring")
    >>> mine.side(busy_instance(2, 2, 1)), mine.changed(hardware="qudit")
    ('qubits', Design('mine', 'qudit', 'qudit', mixer='ring'))
    """

    name: str
    encoding: str | Callable[[Any], Hamiltonian]
    hardware: str
    options: Mapping[str, Any]

    def __init__(
        self,
        name: str,
        encoding: str | Callable[[Any], Hamiltonian] = "qudit",
        hardware: str = "qudit",
        options: Mapping[str, Any] | None = None,
        **further: Any,
    ) -> None:
        if not (isinstance(name, str) and name.isprintable() and name.strip()):
            raise InputError(f"name: must be one line of text, got {name!r}")
        if not (isinstance(encoding, str) or callable(encoding)):
            raise InputError(f"encoding: must be a name or a function, got {encoding!r}")
        if not isinstance(options, Mapping | None):
            raise InputError(f"options: must be a dict, got {options!r}")
        options = {**(options or {}), **further}
        for option in options:
            one_of("option", option, _OPTIONS)
        if "depth" in options:
            options["depth"] = whole("depth", options["depth"], low=1, high=MAX_DEPTH)
        one_of("hardware", hardware, ALL_HARDWARE)
        vars(self).update(
            name=name, encoding=encoding, hardware=hardware, options=frozen_copy(options)
        )

    def changed(self, **changes: Any) -> "Design":
        """Return a copy with another name, encoding or hardware, or with further options."""
        fields = {"name": self.name, "encoding": self.encoding, "hardware": self.hardware}
        return Design(**{**fields, "options": self.options, **changes})

    @property
    def encode_keywords(self) -> dict[str, Any]:
        """The options that go to `Program.encode`."""
        return {name: value for name, value in self.options.items() if name in ENCODE_KEYWORDS}

    def side(self, problem: Any) -> str:
        """Return "qudits" if any site of the machine has more than two levels, else "qubits"."""
        subject = self.subject(problem)
        return side_of(levels_of(subject, self.label(subject)), self.hardware)

    def subject(self, problem: Any) -> Any:
        """Return what its tasks run on: a fleet, a Hamiltonian, or a Program's `Recipe`."""
        if callable(self.encoding):
            return instance_of(f"{self.name}: its encoding", self.encoding(problem), Hamiltonian)
        if isinstance(problem, Program):
            return EncodedProgram(problem, self.encoding, frozen_copy(self.encode_keywords))
        if not isinstance(problem, Instance | Hamiltonian):
            raise InputError(
                "problems: each must be a fleet, a Program or a Hamiltonian, unless every design "
                f"has a function that encodes it; got a {type(problem).__name__}"
            )
        for keyword in self.encode_keywords.keys() - {"ancillas"}:
            raise InputError(f"{self.name}: {keyword} is an option for a Program only")
        if isinstance(problem, Hamiltonian) and self.encoding != self.label(problem):
            raise InputError(
                f"{self.name}: the problem is a Hamiltonian already, so the encoding must be "
                f"{self.label(problem)!r} or a function, not {self.encoding!r}"
            )
        return problem

    def label(self, subject: Instance | Hamiltonian | EncodedProgram) -> str:
        """Name the encoding in a table of runs."""
        if isinstance(subject, FleetHamiltonian):
            return subject.encoding
        return "qudit" if isinstance(subject, Hamiltonian) else str(self.encoding)

    def task(self, problem: Any, depth: int, **defaults: Any) -> Task:
        """Describe its run on `problem`. `defaults` are fields of `Task` that it does not set.

        Unless one of the two says otherwise, that is the robust protocol with no search.
        """
        return self.task_on(self.subject(problem), depth, **defaults)

    def task_on(self, subject: Any, depth: int, **defaults: Any) -> Task:
        """Do the same for what `subject` has returned."""
        fields = {"protocol": "robust", "budget": 0, **defaults}
        options = {}
        for name, value in self.options.items():
            if name in _SIZES:
                fields[name] = value(depth) if callable(value) else value
            elif name not in (*ENCODE_KEYWORDS, "depth"):
                options[name] = value
        return Task(subject, self.label(subject), depth, options=options, **fields)

    def tally(self, problem: Any, *, native: bool = True) -> Tally:
        """Count its sites, and its gates at the start and in one layer. It needs no state."""
        return self.tally_task(self.task(problem, 1), native).tally()

    def tally_task(self, run: Task, native: bool = True) -> TallyTask:
        """Describe the count of the gates in `run`, one of this design's tasks."""
        chosen = run.chosen
        # Only these parts decide the gates, so all depths and most protocols share one count.
        parts = {name: getattr(chosen, name) for name in ("mixer", "penalty", "initial_state")}
        task = Task(run.instance, run.encoding, 1, protocol="robust", budget=0, options=parts)
        with_beta2 = _has_beta2(chosen, run.budget)
        return TallyTask(task, self.hardware, with_beta2, native=native, ancillas=self.has_ancillas)

    @property
    def has_ancillas(self) -> bool:
        """Whether its circuit may add up a wide row in a register."""
        return bool(self.options.get("ancillas"))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Design({self.name!r}, {self.encoding!r}, {self.hardware!r}{options})"


def levels_of(subject: Any, encoding: str) -> tuple[int, ...]:
    """List the levels of each variable of what `Design.subject` has returned."""
    return tuple(site_dims(subject, encoding) if isinstance(subject, Instance) else subject.dims)


def side_of(levels: tuple[int, ...], hardware: str) -> str:
    """Say for whom variables with these `levels` play on `hardware`."""
    codes = codes_of(sorted(set(levels)), hardware)
    return QUDITS if any(d > 2 for code in codes for d in code.dims) else QUBITS


def _has_beta2(protocol: Protocol, budget: int | None) -> bool:
    if protocol.schedule == "fixed":
        return any(beta2 for _, _, beta2 in protocol.layers)
    stays_at_start = budget == 0 or protocol.optimizer == "scan"  # A scan leaves a 0 alone.
    return protocol.schedule == "free" or bool(protocol.ramp_start[2]) or not stays_at_start
