"""The catalogue for an integer program."""

from evqlab.programs import Program
from evqlab.race._design import Design


def program_designs(program: Program) -> list[Design]:
    """List the qudits, their circuit on qubits, and each form of plain qubits."""
    return [
        Design("qudits", "qudit", "qudit"),
        Design("the qudits' circuit, in binary", "qudit", "binary"),
        Design("the qudits' circuit, one-hot", "qudit", "one_hot"),
        *(
            Design(f"plain qubits, {form}", "qubit", "binary", form=form)
            for form in ("binary", "implied", "one_hot")
        ),
    ]
