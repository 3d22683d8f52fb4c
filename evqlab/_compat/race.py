"""What only programs and pickles of earlier releases need of the race.

`compare_encodings` runs three fixed designs of a program, at one depth and one seed, and
`plot_ratios` draws many races as tiles. The classes at the end open a pickled `RaceResult`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evq import InputError, run_qaoa, shots_needed, time_to_solution
from evq.errors import instance_of, whole
from evq.quantum.memory import check_fits
from evq.quantum.qaoa import checked_sizes
from evq.values import FrozenDict
from evqlab.hardware.machine import IDEAL
from evqlab.programs import Program
from evqlab.race import _selection
from evqlab.race._design import Design
from evqlab.race._plots import SIDE_COLORS
from evqlab.race._race import entrants_of
from evqlab.race._result import RaceResult
from evqlab.race._runner import Case, Entrant, Runner, Settings  # noqa: F401  Pickles name them.
from evqlab.race._selection import NoDesignError  # noqa: F401
from evqlab.race._store import Store
from evqlab.study.style import GREY, literal

QUDITS, QUBITS, EMULATED = "qudits", "plain qubits", "qudit circuit on qubits"
EVEN = 1.2
"""A smaller ratio than this names no winner: another seed can move it as much."""


class Outcome(NamedTuple):
    """How one design did. What could not be worked out is None, and `notes` say why.

    Attributes:
        design: Its name.
        sites: Its sites on the machine.
        states: The states of its Hamiltonian.
        gates: Light-shift gates in one shot.
        guess: The share of its states that are optimal.
        chance: The success probability of one shot.
        notes: Why a number is missing, or what else to know.
    """

    design: str
    sites: int | None = None
    states: int | None = None
    gates: int | None = None
    guess: float | None = None
    chance: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def time_to_solution(self) -> float | None:
        """The two-site gates on all shots, until the optimum is seen with 99 %."""
        if self.chance is None or self.gates is None:
            return None
        return time_to_solution(self.chance, self.gates)


@dataclass(frozen=True)
class Comparison:
    """What `compare_encodings` returns. Objectives are in the file's own sense.

    Attributes:
        outcomes: Of qudits, of plain qubits, and of the qudits' circuit compiled for qubits.
        best: The best feasible shot of any run, if there was one.
        best_objective: Its objective.
        optimum: The best objective of all.
    """

    outcomes: tuple[Outcome, Outcome, Outcome]
    best: Mapping[str, float] | None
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
        (rival_time, rival), qudit_time = min(rivals), qudits.time_to_solution
        caveat = "" if plain.time_to_solution is not None else "; plain qubits could not be timed"
        return f"{_winner(qudit_time, rival_time, rival)}{caveat}."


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

    An encoding that does not fit in memory is only counted. If neither fits, that is an
    `InputError`. `race` also tunes, tries every form and gives an interval.

    Args:
        program: What `read_program` returns.
        depth: The layers of each circuit.
        budget: The evaluations of each search.
        shots: The shots in an evaluation.
        seed: Decides every shot.
        form: That of `Program.encode`, for the qubits.

    Returns:
        The three outcomes, the best solution found, and the optimum.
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
    gates = {code: each.gates for code, each in counted.items() if each.gates is not None}
    if not gates:
        return Outcome(EMULATED, notes=counted["binary"].notes)
    code = min(gates, key=gates.__getitem__)
    notes = (f"each qudit is written {codes[code]}",)
    return counted[code]._replace(guess=qudits.guess, chance=qudits.chance, notes=notes)


_ROW_INCHES, _TEXT_SIZE = 0.3, 11.5
_LABEL_WIDTH = 0.85
"""In widths of a tile."""
_DEEPEST_SHADE_AT = 10
_NO_WINNER = "#e9e9e9"
_INTRODUCTION = (
    "A qubit has two levels, and a qudit more. Each tile\n"
    "says which finds the best solution sooner, and by\n"
    "what factor. Rows: the values a variable can take."
)
_FOOTNOTE = "Simulated, on small problems. A “?” is hardly better than guessing."


def plot_ratios(results: Mapping[tuple[str, str, str], RaceResult], title: str = "") -> Figure:
    """Draw races as a table of tiles, narrow enough for a phone.

    Args:
        results: A race for each (group, row, column), which are the labels of its tile.
        title: Stands above the tiles.

    Returns:
        The figure.
    """
    if not isinstance(results, Mapping) or {len(tuple(key)) for key in results} != {3}:
        raise InputError("results: must be a dict from (group, row, column) to a race's result")
    groups, _, columns = (list(dict.fromkeys(part)) for part in zip(*results, strict=True))
    rows = list(dict.fromkeys(key[:2] for key in results))
    above, below = 7.0, len(rows) + 1.15 * len(groups) + 0.9
    figure = Figure(figsize=(1.05 * (len(columns) + _LABEL_WIDTH), _ROW_INCHES * (above + below)))
    figure.set_layout_engine("none")
    ax = figure.add_axes((0.02, 0.005, 0.96, 0.99))
    ax.set(xlim=(-_LABEL_WIDTH, len(columns)), ylim=(below, -above))
    ax.set_axis_off()

    ax.text(-_LABEL_WIDTH, 0.5 - above, literal(title), size=16, weight="bold", va="center")
    ax.text(-_LABEL_WIDTH, 1.2 - above, _INTRODUCTION, size=_TEXT_SIZE, va="top")
    for x, column in enumerate(columns):
        ax.text(x + 0.5, 0, literal(column), size=_TEXT_SIZE - 1, ha="center", va="bottom")
    for place, (side, color) in enumerate(SIDE_COLORS.items()):
        ax.add_patch(Rectangle((2 * place - _LABEL_WIDTH, -3.35), 0.3, 0.7, color=color))
        ax.text(2 * place - _LABEL_WIDTH + 0.4, -3, f"{side} win", size=_TEXT_SIZE, va="center")
    y = 0.0
    for group in groups:
        ax.text(-_LABEL_WIDTH, y + 0.7, literal(group), size=_TEXT_SIZE, weight="bold", va="center")
        y += 1.15
        for row in (row for its_group, row in rows if its_group == group):
            ax.text(-_LABEL_WIDTH, y + 0.5, literal(row), size=_TEXT_SIZE, va="center")
            for x, column in enumerate(columns):
                if (group, row, column) in results:
                    _tile(ax, x, y, instance_of("results", results[group, row, column], RaceResult))
            y += 1
    ax.text(-_LABEL_WIDTH, y + 0.55, _FOOTNOTE, size=9.5, color=GREY, va="center")
    return figure


def _tile(ax: Axes, x: float, y: float, result: RaceResult) -> None:
    ratio, winner = result.ratio.value, result.winner
    color, ink = to_rgba(_NO_WINNER), "black"
    if winner:
        factor = max(ratio, 1 / ratio)
        depth = 0.15 + 0.85 * min(1.0, math.log(factor, _DEEPEST_SHADE_AT))
        color, ink = to_rgba(SIDE_COLORS[winner], depth), "white" if depth > 0.7 else "black"
        words = f"{float(f'{factor:.2g}'):g}×" if factor < 1000 else "> 1000×"
    elif math.isnan(result.ratio.low):
        words = "–"
    else:
        words = "?" if result.like_guessing else "a draw"
    ax.add_patch(Rectangle((x + 0.02, y + 0.04), 0.96, 0.92, color=color, linewidth=0))
    ax.text(x + 0.5, y + 0.53, words, size=_TEXT_SIZE + 1, color=ink, ha="center", va="center")


class Track:
    """The runner of a pickled race. Only its `settings` and its `store` are read."""


class Contest:
    """The contest of a pickled race. It acts as today's, which it builds when first asked."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._today, name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._old = state.get("_old", state)

    @cached_property
    def _today(self) -> _selection.Contest:
        old = dict(self._old)
        track = old.pop("track")
        store = track.store
        runner = Runner(track.settings, Store(store.study, store.name, store.output, store.workers))
        designs = [entrant.design for entrant in old["entrants"]]
        old["entrants"], _ = entrants_of(designs, (), [*old["measured"], *old["tuning"]], runner)
        # Runs stay valid, so they need not be computed again if their table is gone.
        runner.store.outcomes |= store.outcomes
        return _selection.Contest(runner, **old)
