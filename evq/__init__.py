"""QAOA with qubits and qudits for EV charging and trip assignment."""

from evq.problem.arrival import charge_on_arrival
from evq.problem.errors import InfeasibleError, InputError
from evq.problem.fleet import Fleet, read_fleet
from evq.problem.generator import random_instance
from evq.problem.instance import Instance, Trip, Vehicle
from evq.problem.instance_json import load_instance, save_instance
from evq.problem.readers.prices import read_prices
from evq.problem.schedule import Schedule
from evq.problem.solver import solve_exact
from evq.quantum.cirq_export import to_cirq
from evq.quantum.encoding import encode
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.qaoa import Run, run_qaoa
from evq.quantum.simulator import energy_and_gradient, estimate_energy, qaoa_state
from evq.study.metrics import metrics, shots_needed, uniform_metrics
from evq.study.store import read_results
from evq.study.sweeps import SweepError, sweep
from evq.study.tasks import Task

__all__ = [
    "Fleet",
    "Hamiltonian",
    "InfeasibleError",
    "InputError",
    "Instance",
    "Run",
    "Schedule",
    "SweepError",
    "Task",
    "Trip",
    "Vehicle",
    "charge_on_arrival",
    "encode",
    "energy_and_gradient",
    "estimate_energy",
    "load_instance",
    "metrics",
    "qaoa_state",
    "random_instance",
    "read_fleet",
    "read_prices",
    "read_results",
    "run_qaoa",
    "save_instance",
    "shots_needed",
    "solve_exact",
    "sweep",
    "to_cirq",
    "uniform_metrics",
]
