"""An integer program as a user holds it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

from evq.errors import InputError, finite, instance_of, one_of, switch, whole
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import MAX_SITE_DIMENSION, format_count
from evq.quantum.mixers import Mixer
from evq.quantum.protocols import Protocol
from evq.quantum.terms import Term
from evqlab.hardware import Machine, RowSum, Tally, term_tally
from evqlab.hardware.machine import gate_of
from evqlab.programs._description import description
from evqlab.programs._encode.layout import QUBIT_FORMS
from evqlab.programs._encode.penalties import FLAT_CHOICES
from evqlab.programs._encode.qubit_form import in_likely_best_form
from evqlab.programs._encoding import Encoding
from evqlab.programs._hamiltonian import ProgramHamiltonian
from evqlab.programs._model import Model
from evqlab.programs._protocol import PENALTY_SCALE, mixer_for, protocol_for

ENCODE_KEYWORDS = ("form", "ancillas", "flat", "reduced", "digits")
"""What `Program.encode` takes besides the encoding."""
WIDEST_COUNTED_TABLE = 2**16
"""The compiler takes no more entries, so a count does not even make such a table."""


@dataclass(frozen=True, repr=False)
class Program(Model):
    """What `read_program` returns: an integer program that can be put on qudits or on qubits.

    Attributes:
        names: The variables. The other fields know them by their position here.
        lower: The least value of each variable.
        upper: The largest. A fixed variable has equal bounds, and stands in no constraint.
        maximise: The sense. The energy is `sign` times the objective.
        constant: The objective's constant.
        costs: The objective's coefficient for each variable.
        products: An (i, j, c) for each c·xᵢ·xⱼ in the objective.
        rows: The constraints, each with `name`, `variables`, `coefficients`, `low` and `high`.
        notes: What the reader left out, assumed or simplified.

    Examples:
        >>> from evqlab.programs import example_file, read_program
        >>> program = read_program(example_file())
        >>> h = program.encode("qudit")
        >>> program.objective(program.decode(h, h.energies.argmin()))
        31.0
    """

    def encode(
        self,
        encoding: str,
        *,
        form: str | None = None,
        ancillas: bool = False,
        flat: str | None = None,
        reduced: bool = False,
        digits: int | None = None,
    ) -> ProgramHamiltonian:
        """Turn the program into a Hamiltonian, whose least energy is that of its optimum.

        On "qudit", each integer and each "exactly one" or "at most one" group is one site. Other
        constraints become penalties. If one had to be rounded, a warning and `h.notes` say so.

        Args:
            encoding: "qudit" or "qubit".
            form: How groups sit on "qubit": "binary", "one_hot" or "implied". By default it is the
                one that is likely to reach the optimum in the fewest gates.
            ancillas: Make each wide constraint's penalty a function of its sum, which `to_gates`
                can add up in a register.
            flat: Give the "equalities", or "all" constraints, one penalty however far they are
                missed.
            reduced: Charge each state the objective of the nearest point on the equalities.
            digits: On "qudit", write an integer with more values than this in digits of this base.

        Returns:
            A `Hamiltonian` made of terms. It also has `decode(index)`, `variable(name)`, `notes`,
            and `encoded_with`, the keywords that gave it.
        """
        keywords = {"ancillas": ancillas, "flat": flat, "reduced": reduced, "digits": digits}
        h = ProgramHamiltonian(encoding_of(self, encoding, form, **keywords))
        for note in h.notes:
            warnings.warn(note, stacklevel=2)
        return h

    def dims(self, encoding: str, **keywords: Any) -> tuple[int, ...]:
        """Tell the sites of an encoding, and build no state.

        Args:
            encoding: "qudit" or "qubit".
            **keywords: Those of `encode`.

        Returns:
            The levels of each site.
        """
        return encoding_of(self, encoding, **keywords).layout.dims

    def rounding(self, encoding: str, **keywords: Any) -> tuple[str, ...]:
        """Tell what an encoding would round, and build no state.

        Args:
            encoding: "qudit" or "qubit".
            **keywords: Those of `encode`.

        Returns:
            The `notes` of the Hamiltonian.
        """
        return encoding_of(self, encoding, **keywords).notes

    def protocol(
        self,
        encoding: str,
        protocol: str | Protocol,
        depth: int,
        parts: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> Protocol:
        """Tell what a protocol means for an encoding, and build no state.

        Args:
            encoding: "qudit" or "qubit".
            protocol: A protocol or its name, as in `run_qaoa`.
            depth: The number of layers, by which trained angles are chosen.
            parts: Fields of the protocol to replace.
            **keywords: Those of `encode`.

        Returns:
            What the Hamiltonian's `protocol` would.
        """
        depth = whole("depth", depth, low=1)
        return protocol_for(encoding_of(self, encoding, **keywords), protocol, depth, parts or {})

    def tally(
        self,
        encoding: str,
        hardware: str = "qudit",
        *,
        mixer: Mixer | None = None,
        initial_state: str = "extremal",
        with_beta2: bool = False,
        native: bool | None = None,
        gate: str | None = None,
        machine: Machine | None = None,
        **keywords: Any,
    ) -> Tally:
        """Count the sites and gates of an encoding at any size, and build no state.

        Args:
            encoding: "qudit" or "qubit".
            hardware: The code that holds each site, as in `to_gates`.
            mixer: By default that of the robust and the trained protocol.
            initial_state: As in `run_qaoa`.
            with_beta2: Whether the mixer's second angle is in use.
            native: True means `gate="light_shift"`, and False `gate="exchange"`.
            gate: The kind of two-site gate. By default the machine's, or else "light_shift".
            machine: The machine whose gate and connectivity are meant.
            **keywords: Those of `encode`.

        Returns:
            The gates of the start and of one layer. Its `notes` say what was rounded.

        Examples:
            >>> from evqlab.programs import random_program
            >>> random_program("colouring", 100, 3).tally("qudit").layer_two_site
            {3: 250}
        """
        gate = gate_of(gate, native, machine, default="light_shift")
        chosen = encoding_of(self, encoding, **keywords)
        terms, sums = _terms_and_sums(chosen)
        tally = term_tally(
            chosen.layout.dims,
            terms,
            hardware,
            mixer=mixer_for(chosen) if mixer is None else mixer,
            initial_state=initial_state,
            priors=chosen.layout.priors,
            with_beta2=with_beta2,
            gate=gate,
            machine=machine,
            sums=sums,
            ancillas=chosen.ancillas,
            by_pattern=True,
        )
        return tally._replace(notes=(*tally.notes, *chosen.notes))

    def decode(self, h: Hamiltonian, index: int) -> dict[str, float]:
        """Turn a basis state back into values.

        Args:
            h: What this program's `encode` returned.
            index: The state's position among the energies, such as a run's `best_sample`.

        Returns:
            The value of every variable of the file, fixed ones too, by its name.
        """
        if not isinstance(h, ProgramHamiltonian) or h.program != self:
            raise InputError("h: must come from this program's encode")
        return h.decode(index)

    def objective(self, values: Mapping[str, float]) -> float:
        """Work out the objective, whether or not the constraints hold.

        Args:
            values: The value of each variable, as `decode` gives them.

        Returns:
            The objective, in the file's own sense.
        """
        instance_of("values", values, Mapping)  # type: ignore[type-abstract]
        x = [finite(f"values[{name!r}]", values.get(name)) for name in self.names]
        linear = (cost * value for cost, value in zip(self.costs, x, strict=True))
        quadratic = (coefficient * x[i] * x[j] for i, j, coefficient in self.products)
        return math.fsum([self.constant, *linear, *quadratic])

    def describe(self, *, form: str | None = None, ancillas: bool = False) -> str:
        """Say what the program holds, and what each encoding makes of it.

        Args:
            form: That of `encode`, for the qubits.
            ancillas: That of `encode`.

        Returns:
            A few lines of text, which end with the `notes`.
        """
        return description(encoding_of(self, "qubit", form, ancillas=ancillas))

    @cached_property
    def _encodings(self) -> dict[Any, Encoding]:
        """Those made so far, since a race asks for each of them very often."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        sense = "maximise" if self.maximise else "minimise"
        return f"Program({sense}, {len(self.names):,} variables, {len(self.rows):,} rows)"


def encoding_of(
    program: Program, encoding: str, form: str | None = None, **keywords: Any
) -> Encoding:
    """Check the arguments of `Program.encode`, and settle the form."""
    for keyword in keywords:
        one_of("encode keyword", keyword, ENCODE_KEYWORDS)
    ancillas = switch("ancillas", keywords.get("ancillas", False))
    reduced = switch("reduced", keywords.get("reduced", False))
    flat, digits = keywords.get("flat"), keywords.get("digits")
    if flat is not None:
        one_of("flat", flat, FLAT_CHOICES)
    if digits is not None:
        digits = whole("digits", digits, low=2, high=MAX_SITE_DIMENSION)
    if one_of("encoding", encoding, ("qudit", "qubit")) == "qudit":
        if form is not None:
            raise InputError('form: only the "qubit" encoding has forms')
        form = "qudit"
    elif digits is not None:
        raise InputError('digits: only the "qudit" encoding takes a base')
    elif form is not None:
        one_of("form", form, QUBIT_FORMS)

    key = (form, ancillas, flat, reduced, digits)
    if key not in program._encodings:
        chosen = Encoding(program, form or "binary", ancillas, flat, reduced, digits)
        program._encodings[key] = chosen if form else in_likely_best_form(chosen)
    return program._encodings[key]


@lru_cache(maxsize=4)
def _terms_and_sums(encoding: Encoding) -> tuple[list[Term], list[RowSum]]:
    """List what is to be counted. It is the same for each hardware code and kind of gate."""
    _check_countable(encoding)
    weight = PENALTY_SCALE * encoding.largest_step
    sums = encoding.sums(weight)
    return encoding.terms_without_sums(weight), sums


def _check_countable(encoding: Encoding) -> None:
    """Refuse a table that is too wide to compile, before any is made."""
    for constraint in encoding.penalties.tabled:
        entries = encoding.layout.table_size(constraint)
        if entries > WIDEST_COUNTED_TABLE:
            raise InputError(
                f"the penalty of row {constraint.name!r} is too wide to compile: its table has "
                f"{format_count(math.log10(entries))} entries"
            )
