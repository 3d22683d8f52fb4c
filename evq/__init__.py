"""QAOA with qubits and qudits for EV charging and trip assignment."""

from evq.problem.errors import InfeasibleError, InputError
from evq.problem.generator import random_instance
from evq.problem.instance import Instance, Trip, Vehicle
from evq.problem.instance_json import load_instance, save_instance
from evq.problem.schedule import Schedule
from evq.quantum.encoding import encode
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.qaoa import Run, run_qaoa
from evq.quantum.simulator import energy_and_gradient, estimate_energy, qaoa_state
from evq.study.metrics import metrics, shots_needed, uniform_metrics
from evq.study.store import read_results
from evq.study.sweeps import SweepError, sweep
from evq.study.tasks import Task
