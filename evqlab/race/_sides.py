"""Give each side of a race its machine."""

from collections.abc import Mapping

from evq.errors import InputError, instance_of
from evqlab.hardware.machine import HELIOS, IDEAL, TRAP, Machine
from evqlab.race._design import SIDES

__all__ = ["HELIOS", "IDEAL", "TRAP", "Machine", "checked_machines"]


def checked_machines(machine: Machine | Mapping[str, Machine]) -> dict[str, Machine]:
    """Give each side its machine."""
    if not isinstance(machine, Mapping):
        return dict.fromkeys(SIDES, instance_of("machine", machine, Machine))
    if set(machine) != set(SIDES):
        raise InputError(f'machine: needs the keys "qudits" and "qubits", got {list(machine)}')
    return {side: instance_of(f"machine[{side!r}]", machine[side], Machine) for side in SIDES}
