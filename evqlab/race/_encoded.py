"""A Program with the arguments of its `encode`, which stands in a task for the Hamiltonian."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from evq import Hamiltonian, Protocol
from evq.values import Value
from evqlab.programs import Program
from evqlab.study.keys import digest

ENCODING_VERSION = 1
"""Raise this when the same arguments would give another Hamiltonian, so that no row is reused."""

_NOT_IN_THE_HAMILTONIAN = ("names", "notes")


@dataclass(frozen=True, eq=False)
class EncodedProgram(Value):
    """A `Recipe`. Only the worker that runs it builds the energies."""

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

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        return self.program.protocol(self.encoding, protocol, depth, parts, **self.keywords)

    def hamiltonian(self) -> Hamiltonian:
        return self.program.encode(self.encoding, **self.keywords)
