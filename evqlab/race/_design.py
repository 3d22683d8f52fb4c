"""One way to put a problem on a machine."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from evq import Hamiltonian, InputError
from evq.errors import instance_of, one_of, sequence, switch, whole
from evq.quantum.fleet_terms import ALL_ENCODINGS
from evq.quantum.qaoa import MAX_DEPTH
from evq.values import Value, frozen_copy
from evqlab.hardware import Tally
from evqlab.hardware.codes import ALL_HARDWARE
from evqlab.hardware.machine import Machine, gate_of
from evqlab.programs import ENCODE_KEYWORDS
from evqlab.race._ansatz import OPTIONS, Ansatz, Subject, label_of, subject_of
from evqlab.race._tally import TallyTask, layer_count
from evqlab.study import Task


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Design(Value):
    """A contestant in a race: an encoding, a hardware code, and the options of its run.

    Args:
        name: What tables call it. Designs that share a name are variants of one.
        encoding: A name that `evq.encode` or `Program.encode` knows, or your own function from a
            problem to a Hamiltonian. With "qudit", a problem that is a Hamiltonian stays as it is.
        hardware: How each variable sits on the machine; see `to_gates`.
        options: Keywords of `run_qaoa` and of `Program.encode`. `protocol` and `budget` may be
            functions of the depth. With no `protocol`, a race picks "trained" or "robust",
            and with no `depth` it picks that too.
        **further: More options, as keywords.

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
            one_of("option", option, OPTIONS)
        if "depth" in options:
            options["depth"] = whole("depth", options["depth"], low=1, high=MAX_DEPTH)
        if options.get("ancillas"):
            switch("ancillas", options["ancillas"])
        one_of("hardware", hardware, ALL_HARDWARE)
        vars(self).update(
            name=name, encoding=encoding, hardware=hardware, options=frozen_copy(options)
        )

    def changed(self, **changes: Any) -> "Design":
        """Make a changed copy.

        Args:
            **changes: Another `name`, `encoding` or `hardware`, or further options.

        Returns:
            The new design.
        """
        fields = {"name": self.name, "encoding": self.encoding, "hardware": self.hardware}
        return Design(**{**fields, "options": self.options, **changes})

    @property
    def encode_keywords(self) -> dict[str, Any]:
        """The options that go to `Program.encode`."""
        return {name: value for name, value in self.options.items() if name in ENCODE_KEYWORDS}

    @property
    def has_ancillas(self) -> bool:
        """Whether its options let its circuit add up a wide constraint in a register."""
        return bool(self.options.get("ancillas"))

    def side(self, problem: Any) -> str:
        """Say for whom it plays.

        Args:
            problem: A fleet, a Program, a Hamiltonian, or whatever its encoding function takes.

        Returns:
            "qudits" if any site of the machine has more than two levels, and else "qubits".
        """
        return ansatz_of(self, self.subject(problem)).side

    def subject(self, problem: Any) -> Any:
        """Encode a problem, as far as that needs no state vector.

        Args:
            problem: As in `side`.

        Returns:
            What its tasks run on: a fleet, a Hamiltonian, or a Program's `Recipe`.
        """
        return subject_of(problem, self.encoding, self.options)

    def label(self, subject: Subject) -> str:
        """Name its encoding.

        Args:
            subject: What the method `subject` has returned.

        Returns:
            The entry in the column `encoding` of a table of runs.
        """
        return label_of(subject, self.encoding)

    def task(self, problem: Any, depth: int, **defaults: Any) -> Task:
        """Describe its run, by default with the robust protocol and no search.

        Args:
            problem: As in `side`.
            depth: The layers of the circuit.
            **defaults: Fields of `Task`, which hold unless the design sets them.

        Returns:
            The task, for `sweep` or to `run()`.
        """
        return self.task_on(self.subject(problem), depth, **defaults)

    def task_on(self, subject: Any, depth: int, **defaults: Any) -> Task:
        """Describe its run on a problem that is encoded already.

        Args:
            subject: What the method `subject` has returned.
            depth: The layers of the circuit.
            **defaults: As in `task`.

        Returns:
            The task.
        """
        return ansatz_of(self, subject).task(depth, **defaults)

    def tally(
        self,
        problem: Any,
        *,
        native: bool | None = None,
        gate: str | None = None,
        machine: Machine | None = None,
    ) -> Tally:
        """Count its sites and gates, with no state vector.

        Args:
            problem: As in `side`.
            native: True is another name for `gate="light_shift"`, and False for "exchange".
            gate: The kind of two-site gate, as in `to_gates`. By default "light_shift".
            machine: Gives the kind of gate, and the links on which the circuit is routed.

        Returns:
            The sites, and the gates of the start and of one layer.
        """
        kind = gate_of(gate, native, machine, "light_shift")
        ansatz = ansatz_of(self, self.subject(problem))
        return layer_count(ansatz, ansatz.task(1), kind, machine.links if machine else None).tally()

    def tally_task(self, run: Task, native: bool = True) -> TallyTask:
        """Describe that count, so that `sweep` can store it.

        Args:
            run: One of this design's tasks.
            native: As in `tally`.

        Returns:
            A task whose `tally()` counts the start and one layer of `run`.
        """
        return layer_count(ansatz_of(self, run.instance), run, gate_of(None, native, None))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Design({self.name!r}, {self.encoding!r}, {self.hardware!r}{options})"


def ansatz_of(design: Design, subject: Any) -> Ansatz:
    """Freeze the circuit of `design` on what its method `subject` has returned."""
    return Ansatz(subject, design.label(subject), design.hardware, design.options)


def checked_designs(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Refuse an empty list, what is no design, and an encoding that does not exist."""
    checked = [instance_of("designs", design, Design) for design in sequence("designs", designs)]
    if not checked:
        raise InputError("designs: must not be empty")
    for design in checked:
        if isinstance(design.encoding, str):
            one_of(f"{design.name}: encoding", design.encoding, ALL_ENCODINGS)
    return tuple(checked)
