"""`compare_encodings`: three fixed designs of a program, at one depth and one seed.

`race` tunes, tries every form and gives an interval. This stays for programs written against it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from evq import InputError, run_qaoa, shots_needed, time_to_solution
from evq.errors import instance_of, whole
from evq.quantum.memory import check_fits
from evq.quantum.qaoa import checked_sizes
from evq.values import FrozenDict
from evqlab.hardware.machine import IDEAL
from evqlab.programs import Program
from evqlab.race._design import Design

QUDITS, QUBITS, EMULATED = "qudits", "plain qubits", "qudit circuit on qubits"
EVEN = 1.2
"""A smaller ratio than this names no winner: another seed can move it as much."""


class Outcome(NamedTuple):
    """How one design did. What could not be worked out is None, and `notes` say why."""

    design: str
    sites: int | None = None
    states: int | None = None
    gates: int | None = None
    """Native two-site gates in one shot."""
    guess: float | None = None
    """The share of its states that are optimal."""
    chance: float | None = None
    """That one shot is optimal."""
    notes: tuple[str, ...] = ()

    @property
    def time_to_solution(self) -> float | None:
        """The two-site gates on all shots, until the optimum is seen with 99 %."""
        if self.chance is None or self.gates is None:
            return None
        return time_to_solution(self.chance, self.gates)


@dataclass(frozen=True)
class Comparison:
    """What `compare_encodings` returns. Objectives are in the file's own sense."""

    outcomes: tuple[Outcome, Outcome, Outcome]
    """Of qudits, of plain qubits, and of the qudits' circuit compiled for qubits."""
    best: Mapping[str, float] | None
    """The best feasible shot of any run, if there was one."""
    best_objective: float | None
    optimum: float

    @property
    def verdict(self) -> str:
        """One sentence on who wins. The qubits are judged by the better of their two designs."""
        qudits, plain, _ = self.outcomes
        if qudits.chance is None:
            return "Only the qubits could be run, so no winner can be named."
        rivals = [
            (time, outcome.design)
            for outcome in self.outcomes[1:]
            if (time := outcome.time_to_solution) is not None
        ]
        if qudits.time_to_solution is None or not rivals:
            if plain.chance is None:
                return "Only the qudits could be run, so no winner can be named."
            shots = (f"{shots_needed(chance):,}" for chance in (qudits.chance, plain.chance))
            return (
                "Without gate counts no winner can be named, but to see the optimum qudits need "
                "{} shots and plain qubits {}.".format(*shots)
            )
        (rival_time, rival), own_time = min(rivals), qudits.time_to_solution
        caveat = "" if plain.time_to_solution is not None else "; plain qubits could not be timed"
        return f"{_winner(own_time, rival_time, rival)}{caveat}."


def _winner(qudit_time: float, qubit_time: float, rival: str) -> str:
    rival = rival if rival == QUBITS else f"the {rival}"
    less, more = sorted((qudit_time, qubit_time))
    if more <= EVEN * less:
        return f"It is a draw: qudits and {rival} need about as many two-site gates"
    side, winner, loser = (
        ("Qudits", QUDITS, rival) if qudit_time < qubit_time else ("Qubits", rival, QUDITS)
    )
    if less == 0:
        return f"{side} win: they need no two-site gate at all"
    ratio = f"{more / less:.1f}" if more < 100 * less else f"{more / less:,.0f}"
    return (
        f"{side} win: the optimum takes {ratio} times as many gates with {loser} as with {winner}"
    )


def compare_encodings(
    program: Program,
    depth: int = 10,
    budget: int = 100,
    shots: int = 256,
    seed: int = 0,
    *,
    form: str | None = None,
) -> Comparison:
    """Run the robust protocol on both encodings of `program`, with equal sizes, and count gates.

    `form` is that of `Program.encode`. An encoding that does not fit in memory is only counted.
    If neither fits, that is an `InputError`.
    """
    instance_of("program", program, Program)
    sizes = (whole("depth", depth), whole("budget", budget), whole("shots", shots))
    checked_sizes(*sizes)
    seed = whole("seed", seed, low=0)
    qudits, qubits = Design(QUDITS), Design(QUBITS, "qubit", form=form)
    program.dims("qubit", form=form)  # Refuses an unknown form.

    outcomes, found, refusals = [], [], []
    for design in (qudits, qubits):
        try:
            check_fits(design.task(program, 1).log10_states)
            h = design.subject(program).hamiltonian()
        except InputError as error:
            cause = str(error).removeprefix("state space: ")
            refusals.append(f"On {design.name}: {cause}.")
            if len(refusals) == 2:
                both = " ".join(refusals)
                raise InputError(f"the program is too large to simulate. {both}") from None
            outcomes.append(Outcome(design.name, notes=(f"not run: {cause}",)))
            continue
        optimum = program.objective(h.decode(int(h.optimal.argmax())))
        run = run_qaoa(h, sizes[0], "robust", *sizes[1:], seed)
        chance = min(1.0, float(run.probabilities[h.optimal].sum()))
        outcomes.append(Outcome(design.name, guess=float(h.optimal.mean()), chance=chance))
        if h.feasible[run.best_sample]:
            found.append(FrozenDict(h.decode(run.best_sample)))
        del h, run  # The other encoding may need all the memory.

    of_qudits = _counted(outcomes[0], qudits, program, sizes[0])
    of_qubits = _counted(outcomes[1], qubits, program, sizes[0])
    emulated = _emulated(of_qudits, program, sizes[0])
    answer = min(found, key=lambda values: program.sign * program.objective(values), default=None)
    objective = None if answer is None else program.objective(answer)
    return Comparison((of_qudits, of_qubits, emulated), answer, objective, optimum)


def _counted(outcome: Outcome, design: Design, program: Program, depth: int) -> Outcome:
    """Fill in the sizes of `outcome`, as far as they can be worked out."""
    try:
        dims = design.subject(program).dims
    except InputError:
        return outcome
    outcome = outcome._replace(sites=len(dims), states=math.prod(dims))
    try:
        tally = design.tally(program)
    except InputError as error:
        return outcome._replace(notes=(*outcome.notes, f"gates not counted: {error}"))
    return outcome._replace(sites=tally.sites, gates=int(IDEAL.shot_cost(tally, depth)))


def _emulated(qudits: Outcome, program: Program, depth: int) -> Outcome:
    """Qubits can run the qudits' circuit too, with its chance. Take the code with fewer gates."""
    if qudits.gates is None:
        return Outcome(EMULATED, notes=("not counted, like the qudits",))
    codes = {"binary": "in binary", "one_hot": "with a qubit for each level"}
    counted = {
        code: _counted(Outcome(EMULATED), Design(EMULATED, "qudit", code), program, depth)
        for code in codes
    }
    gates = {code: own.gates for code, own in counted.items() if own.gates is not None}
    if not gates:
        return Outcome(EMULATED, notes=counted["binary"].notes)
    code = min(gates, key=gates.__getitem__)
    notes = (f"each qudit is written {codes[code]}",)
    return counted[code]._replace(guess=qudits.guess, chance=qudits.chance, notes=notes)
