"""An integer program as a user holds it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from evq.errors import InputError, finite, instance_of, one_of, switch, whole
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import MAX_SITE_DIMENSION
from evq.quantum.mixers import Mixer
from evq.quantum.protocols import Protocol
from evqlab.hardware import Machine, Tally, term_tally
from evqlab.hardware.machine import gate_of
from evqlab.programs._description import description
from evqlab.programs._encoding import PENALTY_SCALE, Encoding, ProgramHamiltonian, on_qubits
from evqlab.programs._layout import QUBIT_FORMS
from evqlab.programs._model import Model
from evqlab.programs._penalties import FLAT_ROWS

ENCODE_KEYWORDS = ("form", "ancillas", "flat", "reduced", "digits")
"""What `Program.encode` takes besides the encoding."""


@dataclass(frozen=True, repr=False)
class Program(Model):
    """What `read_program` returns: an integer program that can be put on qudits or on qubits.

    `names` are its variables, and `maximise` its sense. Its energy is `sign` times its objective.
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
        rows become penalties. If one had to be rounded, a warning and `h.notes` say so.

        Args:
            form: How groups sit on "qubit": "binary", "one_hot" or "implied". By default it is the
                one that is likely to reach the optimum in the fewest gates.
            ancillas: Make each wide row's penalty a function of its sum, which `to_gates` can add
                up in a register.
            flat: Give the "equalities", or "all" rows, one penalty however far they are missed.
            reduced: Charge each state the objective of the nearest point on the equalities.
            digits: On "qudit", write an integer with more values than this in digits of this base.
        """
        keywords = {"ancillas": ancillas, "flat": flat, "reduced": reduced, "digits": digits}
        h = ProgramHamiltonian(encoding_of(self, encoding, form, **keywords))
        for note in h.notes:
            warnings.warn(note, stacklevel=2)
        return h

    def dims(self, encoding: str, **keywords: Any) -> tuple[int, ...]:
        """Return the levels of each site that `encode` would use with these arguments."""
        return encoding_of(self, encoding, **keywords).layout.dims

    def rounding(self, encoding: str, **keywords: Any) -> tuple[str, ...]:
        """Return the `notes` of `encode(encoding, **keywords)`, which say what was rounded."""
        return encoding_of(self, encoding, **keywords).notes

    def protocol(
        self,
        encoding: str,
        protocol: str | Protocol,
        depth: int,
        parts: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> Protocol:
        """Return what `encode(encoding, **keywords).protocol` would, and build no state."""
        depth = whole("depth", depth, low=1)
        return encoding_of(self, encoding, **keywords).protocol(protocol, depth, parts or {})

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
        """Count the sites and gates of `encode(encoding, **keywords)`, and build no state.

        `mixer` is by default that of the robust and the trained protocol. The other arguments are
        those of `count_term_gates`. The tally's `notes` say if a row was rounded.
        """
        chosen = encoding_of(self, encoding, **keywords)
        chosen.check_countable()
        weight = PENALTY_SCALE * chosen.dearest_step
        sums = chosen.sums(weight)
        tally = term_tally(
            chosen.layout.dims,
            chosen.other_terms(weight),
            hardware,
            mixer=chosen.mixer if mixer is None else mixer,
            initial_state=initial_state,
            priors=chosen.layout.priors,
            with_beta2=with_beta2,
            gate=gate_of(gate, native, machine, default="light_shift"),
            machine=machine,
            sums=sums,
            # With no sums this adds no ancilla, and lets a large layer be counted piece by piece.
            ancillas=chosen.ancillas or not sums,
        )
        return tally._replace(notes=(*tally.notes, *chosen.notes))

    def decode(self, h: Hamiltonian, index: int) -> dict[str, float]:
        """Return the value of each variable in basis state `index` of `h`, by its name."""
        if not isinstance(h, ProgramHamiltonian) or h.program != self:
            raise InputError("h: must come from this program's encode")
        return h.decode(index)

    def objective(self, values: Mapping[str, float]) -> float:
        """Work out the objective, in the file's own sense, for `values` as `decode` gives them."""
        instance_of("values", values, Mapping)  # type: ignore[type-abstract]
        x = [finite(f"values[{name!r}]", values.get(name)) for name in self.names]
        linear = (cost * value for cost, value in zip(self.costs, x, strict=True))
        quadratic = (coefficient * x[i] * x[j] for i, j, coefficient in self.products)
        return math.fsum([self.constant, *linear, *quadratic])

    def describe(self, *, form: str | None = None, ancillas: bool = False) -> str:
        """Say in a few lines what the program holds, and what each encoding makes of it."""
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
    ancillas, reduced = (
        switch(name, keywords.get(name, False)) for name in ("ancillas", "reduced")
    )
    if (flat := keywords.get("flat")) is not None:
        one_of("flat", flat, FLAT_ROWS)
    if (digits := keywords.get("digits")) is not None:
        digits = whole("digits", digits, low=2, high=MAX_SITE_DIMENSION)
    on_qudits = one_of("encoding", encoding, ("qudit", "qubit")) == "qudit"
    if form is not None:
        if on_qudits:
            raise InputError('form: only the "qubit" encoding has forms')
        one_of("form", form, QUBIT_FORMS)
    if digits is not None and not on_qudits:
        raise InputError('digits: only the "qudit" encoding takes a base')

    form, options = "qudit" if on_qudits else form, (ancillas, flat, reduced, digits)
    if (form, options) not in program._encodings:
        chosen = Encoding(program, form or "binary", *options)
        program._encodings[form, options] = chosen if form else on_qubits(chosen)
    return program._encodings[form, options]
