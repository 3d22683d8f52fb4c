"""Learn the angles of protocol="trained", and write them to evq/quantum/trained.json.

Every design gets the same fleets, the same start and the same number of steps. No notebook reports
on these fleets. It takes about half an hour on one core.
"""

import json
from dataclasses import replace
from statistics import geometric_mean
from typing import Any

import numpy as np

import evq
import evqlab
from evq.files import write_text
from evq.quantum.mixers import Mixer, mixer_matrix, site_matrices
from evq.quantum.protocols import PROTOCOLS
from evq.quantum.trained import FILE
from evqlab.study.training import learn_layers

SIZE, SEEDS = (3, 2, 2), range(1000, 1048)
DEPTHS, ITERATIONS = (1, 2, 3, 4, 6, 10, 20), 25


def circuits() -> list[tuple[str, str, str]]:
    """List the encoding, penalty and mixer of each design in the catalogue, once."""
    designs = evqlab.designs(evq.busy_instance(*SIZE))
    named = ((str(d.encoding), d.options["penalty"], d.options["mixer"]) for d in designs)
    # Up to two drivers on a trip this is the pairwise circuit, whose angles it therefore takes.
    borrowed = ("qubit", "light", "biased")
    released = ("qubit", "pairwise", "complete")  # In no design, but users may ask for it.
    return [circuit for circuit in dict.fromkeys([*named, released]) if circuit != borrowed]


def stand_in(encoding: str, mixer: str) -> tuple[str, Mixer]:
    """Return an encoding and a mixer with the same distribution, and if possible fewer states.

    Two qubits whose sum is a level stay symmetric, and so behave as a qutrit with the spin mixer.
    """
    if encoding != "qubit_summed":
        return encoding, mixer
    h = evq.encode(evq.busy_instance(*SIZE), "qubit")
    of_claims = site_matrices(h.dims, mixer, h.priors)[-1]
    return "qubit", lambda d: of_claims if d == 2 else mixer_matrix(d, "spin")


def trained(encoding: str, penalty: str, mixer: str) -> list[dict[str, Any]]:
    """Learn one design at every depth, each starting from the one before."""
    simulated, simulated_mixer = stand_in(encoding, mixer)
    problems = [evq.encode(evq.busy_instance(*SIZE, seed), simulated) for seed in SEEDS]
    protocol, entries = replace(PROTOCOLS["robust"], penalty=penalty, mixer=simulated_mixer), []
    for depth in DEPTHS:
        protocol = learn_layers(problems, depth, protocol, ITERATIONS)
        probabilities = [
            evq.run_qaoa(h, depth, protocol).probabilities @ h.optimal for h in problems
        ]
        gammas, betas, _ = np.transpose(protocol.layers).tolist()
        entry = {"encoding": encoding, "penalty": penalty, "mixer": mixer, "depth": depth}
        entry |= {
            "chance": round(geometric_mean(probabilities), 5),
            "weight": protocol.penalty_scale,
        }
        print(entry, flush=True)
        entries.append(entry | {"gammas": gammas, "betas": betas})
    return entries


if __name__ == "__main__":
    lines: list[str] = []
    for design in circuits():
        lines += map(json.dumps, trained(*design))
        write_text(FILE, "[\n" + ",\n".join(lines) + "\n]\n")
