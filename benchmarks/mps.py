"""The matrix product state beside its peers, on growing fleets, and beside the state vector."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

from measure import Rows, in_new_process, interleaved, peak_bytes, timed
from mps_peers import Model, with_numpy, with_quimb, with_tenpy

import evq
import evqlab
from evqlab.mps import MpsRun, run_mps

DEPTH, BOND = 10, 16
DESIGNS: dict[str, dict[str, str]] = {
    "qudit": {"penalty": "light", "mixer": "complete"},
    "qubit": {"penalty": "pairwise", "mixer": "biased"},
}
PEERS: dict[str, tuple[str, Callable[..., float]]] = {
    "textbook NumPy": ("numpy", with_numpy),
    "quimb, dm": ("quimb", partial(with_quimb, method="dm")),
    "quimb, src-first": ("quimb", partial(with_quimb, method="src-first")),
    "quimb, src": ("quimb", partial(with_quimb, method="src")),
    "TeNPy, SVD": ("tenpy", with_tenpy),
}


def circuit(fleet: evq.Instance, encoding: str = "qudit", bond: int = BOND) -> MpsRun:
    """Run one circuit at the robust protocol's starting angles, and draw one shot."""
    with warnings.catch_warnings(action="ignore"):  # The tables show the discarded weight.
        parts: dict = DESIGNS[encoding]
        return run_mps(fleet, encoding, DEPTH, bond, shots=1, progress=False, **parts)


def peer_rows() -> Rows:
    """Time the probability of one optimal schedule. Each error is against four times the bond."""
    fleet = evq.busy_instance(20, 2, 2)
    best, reference = evqlab.solve_exact(fleet), circuit(fleet, bond=4 * BOND)
    model = Model(fleet, reference.problem.alpha, best)
    calls: dict[str, Callable[[], float]] = {"evq": lambda: circuit(fleet).probability(best)}
    for name, (package, simulate) in PEERS.items():
        if find_spec(package):
            calls[name] = partial(simulate, model, reference.angles, BOND)
    with warnings.catch_warnings(action="ignore"):  # quimb's, on options that a method ignores.
        probabilities = {name: call() for name, call in calls.items()}
        seconds = interleaved(calls, 0)
    for name in calls:
        yield {
            "simulator": name,
            "seconds": f"{seconds[name]:.2f}",
            "÷ evq": round(seconds[name] / seconds["evq"], 1),
            "error": f"{abs(probabilities[name] / reference.probability(best) - 1):.1%}",
        }


def growth_rows() -> Rows:
    """Time fleets of growing size, each in a process of its own."""
    for encoding in DESIGNS:
        for vehicles in (10, 50, 100):
            seconds, discarded, memory = in_new_process(_measured, vehicles, encoding)
            yield {
                "encoding": encoding,
                "vehicles": vehicles,
                "seconds": f"{seconds:.2f}",
                "ms / vehicle": round(1e3 * seconds / vehicles),
                "discarded": f"{discarded:.1g}",
                "peak MB": round(memory / 1e6),
            }


def _measured(vehicles: int, encoding: str) -> tuple[float, float, int]:
    """Return the time, the discarded weight, and the memory of the whole process."""
    fleet = evq.busy_instance(vehicles, 2, 2)
    discarded = circuit(fleet, encoding).discarded
    return timed(partial(circuit, fleet, encoding)), discarded, peak_bytes()


def vector_rows() -> Rows:
    """Time the success probability both ways, each from the instance on."""
    for vehicles in (3, 4, 5, 6):
        fleet = evq.busy_instance(vehicles, 2, 2)
        calls = {"vector": partial(_by_vector, fleet), "chain": partial(_by_chain, fleet)}
        exact, found = (call() for call in calls.values())
        seconds = interleaved(calls, 1)
        yield {
            "vehicles": vehicles,
            "states": f"{9**vehicles * (vehicles + 1) ** 2:,}",
            "state vector, s": f"{seconds['vector']:.3f}",
            "run_mps, s": f"{seconds['chain']:.3f}",
            "success probability": f"{exact:.4f}",
            "error of run_mps": f"{abs(found / exact - 1):.2%}",
        }


def _by_vector(fleet: evq.Instance) -> float:
    h = evq.encode(fleet, "qudit")
    run = evq.run_qaoa(h, DEPTH, "robust", budget=0, shots=1, mixer="complete")
    return float(run.probabilities[h.optimal].sum())


def _by_chain(fleet: evq.Instance) -> float:
    return circuit(fleet).p_optimum
