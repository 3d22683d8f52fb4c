"""A diagonal gate on qudits; Cirq's own is for qubits only. Importing this needs Cirq."""

from typing import Any

import cirq
import numpy as np

from evq.values import lock_arrays, same

LARGEST_MATRIX = 4096


class CostLayer(cirq.Gate):
    """exp(−iγH) for a diagonal H. Once this module is imported, `cirq.read_json` knows it."""

    def __init__(self, dims: tuple[int, ...], energies: np.ndarray, gamma: float) -> None:
        if not isinstance(energies, np.ndarray) or energies.flags.writeable:
            energies = np.array(energies, float)
            lock_arrays(energies)
        self.dims, self.energies, self.gamma = tuple(dims), energies, float(gamma)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CostLayer) and same(self._json_dict_(), other._json_dict_())

    def __hash__(self) -> int:
        return hash((self.dims, self.gamma))

    def __reduce__(self) -> tuple[Any, ...]:
        return CostLayer, (self.dims, self.energies, self.gamma)

    @classmethod
    def _json_namespace_(cls) -> str:
        return "evq"

    def _json_dict_(self) -> dict[str, Any]:
        return {"dims": self.dims, "energies": self.energies, "gamma": self.gamma}

    def _qid_shape_(self) -> tuple[int, ...]:
        return self.dims

    def _has_unitary_(self) -> bool:
        return True

    def _phases(self) -> np.ndarray:
        return np.exp(-1j * self.gamma * self.energies)

    def _unitary_(self) -> Any:
        return np.diag(self._phases()) if self.energies.size <= LARGEST_MATRIX else NotImplemented

    def _apply_unitary_(self, args: Any) -> np.ndarray:
        sites_last = np.moveaxis(args.target_tensor, args.axes, range(-len(self.dims), 0))
        sites_last *= self._phases().reshape(self.dims)
        return args.target_tensor

    def __pow__(self, exponent: float) -> "CostLayer":
        return CostLayer(self.dims, self.energies, self.gamma * exponent)

    def _circuit_diagram_info_(self, args: Any) -> list[str]:
        return [f"cost({self.gamma:.3g})"] * len(self.dims)


def _resolver(cirq_type: str) -> type[CostLayer] | None:
    return CostLayer if cirq_type == "evq.CostLayer" else None


cirq.DEFAULT_RESOLVERS.append(_resolver)
