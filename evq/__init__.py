"""QAOA with qubits and qudits for EV charging and trip assignment: the core.

`evq.problem` makes fleets and checks schedules. `evq.quantum` encodes them, simulates QAOA and
scores its shots. Start reading at `evq/quantum/plain.py`.
"""

from evq import _interrupts, _moved  # noqa: F401
from evq.errors import InfeasibleError, InputError
from evq.problem.generator import busy_instance, random_instance
from evq.problem.instance import Instance, Trip, Vehicle
from evq.problem.instance_json import load_instance, save_instance
from evq.problem.schedule import Schedule
from evq.quantum.encoding import encode
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.metrics import metrics, shots_needed, time_to_solution, uniform_metrics
from evq.quantum.protocols import Protocol
from evq.quantum.qaoa import Run, run_qaoa
from evq.quantum.simulator import Simulator, energy_and_gradient, estimate_energy, qaoa_state

__version__ = "0.5.0"

__all__ = [
    "Hamiltonian",
    "InfeasibleError",
    "InputError",
    "Instance",
    "Protocol",
    "Run",
    "Schedule",
    "Simulator",
    "Trip",
    "Vehicle",
    "busy_instance",
    "encode",
    "energy_and_gradient",
    "estimate_energy",
    "load_instance",
    "metrics",
    "qaoa_state",
    "random_instance",
    "run_qaoa",
    "save_instance",
    "shots_needed",
    "time_to_solution",
    "uniform_metrics",
]

_moved.install()
