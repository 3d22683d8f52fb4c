"""An integer program as a user holds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from evq.errors import InputError, finite, instance_of, one_of
from evq.quantum.hamiltonian import Hamiltonian
from evqlab.programs._description import description
from evqlab.programs._encoding import Encoding, ProgramHamiltonian, on_qubits
from evqlab.programs._layout import QUBIT_FORMS
from evqlab.programs._model import Model


@dataclass(frozen=True, repr=False)
class Program(Model):
    """What `read_program` returns: an integer program that can be put on qudits or on qubits.

    `names` are its variables, and `maximise` its sense. Its energy is `sign` times its objective.
    """

    def encode(self, encoding: str, *, form: str | None = None) -> ProgramHamiltonian:
        """Turn the program into a Hamiltonian, whose least energy is that of its optimum.

        On "qudit", each integer and each "exactly one" or "at most one" group is one site. On
        "qubit", groups take the `form` "binary", "one_hot" or "implied"; by default the one that
        is likely to reach the optimum in the fewest gates. Other rows become penalties.
        """
        return ProgramHamiltonian(encoding_of(self, encoding, form))

    def dims(self, encoding: str, *, form: str | None = None) -> tuple[int, ...]:
        """Return the levels of each site that `encode` would use, at any size."""
        return encoding_of(self, encoding, form).layout.dims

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

    def describe(self, *, form: str | None = None) -> str:
        """Say in a few lines what the program holds, and what each encoding makes of it."""
        return description(encoding_of(self, "qubit", form))

    def __repr__(self) -> str:
        sense = "maximise" if self.maximise else "minimise"
        return f"Program({sense}, {len(self.names):,} variables, {len(self.rows):,} rows)"


def encoding_of(program: Program, encoding: str, form: str | None = None) -> Encoding:
    """Check the arguments of `Program.encode`, and settle the form."""
    if one_of("encoding", encoding, ("qudit", "qubit")) == "qudit":
        if form is not None:
            raise InputError('form: only the "qubit" encoding has forms')
        return Encoding(program, "qudit")
    if form is not None:
        return Encoding(program, one_of("form", form, QUBIT_FORMS))
    return on_qubits(program)
