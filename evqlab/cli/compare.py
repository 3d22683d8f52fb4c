"""`evq compare`: race an LP or MPS file on qudits and on qubits, and say who wins."""

import argparse
import math
import sys
import textwrap
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from evq.errors import InfeasibleError, InputError, whole
from evq.files import checked_path, write_text
from evq.quantum.memory import format_count
from evqlab import programs, race
from evqlab.study.style import literal, save_figure, use_style
from evqlab.study.workers import kept_workers

DEPTHS = (1, 2, 4, 10)
MOST_STATES = 2**22
COLUMNS = {
    "design": "",
    "sites": "sites",
    "states": "states",
    "gates": "two-site gates",
    "guess": "success probability of a guess",
    "chance": "success probability",
    "time_to_solution": "time to solution",
}
"""The saved table's first columns, on whose order users' scripts may rely, and their meanings."""
HEADINGS = {
    "design": "",
    "side": "side",
    "depth": "depth",
    "sites": "sites",
    "gates": "gates",
    "chance": "success",
    "over_guessing": "÷ a guess's",
    "time": "time to solution",
}
LEGEND = (
    'Gates are two-site "{gate}" gates in one shot, each counted alike on qudits and on qubits, '
    "and the depth is the number of layers. Success is the probability of an optimal shot. Time to "
    "solution is the gates on all shots, plus an overhead of {overhead:g} each, until the optimum "
    "is seen with 99 %; the search for angles is not charged."
)
ESTIMATE_HEADINGS = {
    "design": "",
    "side": "side",
    "sites": "sites",
    "largest_site": "largest site",
    "ancillas": "ancillas",
    "gates": "gates",
    "depth": "longest chain",
}
ESTIMATE_LEGEND = (
    'Gates are two-site "{gate}" gates in one layer; those of a chain must wait for each other. '
    "Gates alone name no winner: how many layers and shots each design needs is not known."
)
OF_THE_RACE = (
    "depth",
    "budget",
    "shots",
    "seed",
    "seeds",
    "most_states",
    "shot_overhead",
    "workers",
)
WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    add = parser.add_argument
    add("model", nargs="?", metavar="FILE", help="an LP or MPS file (default: an example)")
    add("--depth", type=int, help="layers of the circuit (default: the best of 1, 2, 4 and 10)")
    add("--budget", type=int, default=100, help="evaluations in each run (default: 100)")
    add("--shots", type=int, default=256, help="shots in an evaluation (default: 256)")
    add("--seed", type=int, default=0, help="decides every shot (default: 0)")
    add("--seeds", type=int, default=5, help="runs behind the interval (default: 5)")
    add("--form", help="of groups on qubits: binary, one_hot or implied (default: all that fit)")
    add(
        "--most-states",
        type=int,
        default=MOST_STATES,
        metavar="N",
        help=f"leave out larger designs, unless none is smaller (default: {MOST_STATES})",
    )
    add(
        "--gate",
        default="light_shift",
        help="the two-site gate: light_shift, product, cz or exchange (default: light_shift)",
    )
    add(
        "--shot-overhead",
        type=float,
        default=0,
        metavar="GATES",
        help="what a shot costs besides its gates (default: 0, so that guessing is free)",
    )
    add("--workers", type=int, metavar="N", help="processes (default: one a core, where it pays)")
    add("--estimate", action="store_true", help="only count sites and gates, and run nothing")
    add(
        "--output",
        "--out",
        default="output/compare",
        metavar="DIR",
        help="where the figure, the table and the runs go (default: output/compare)",
    )


def run(options: argparse.Namespace) -> None:
    """Race or estimate the model, print the answer, and save it."""
    # The race is several short sweeps, none of which would pay for starting workers by itself.
    shares_work = options.workers is None and not options.estimate
    with kept_workers(race.TallyTask) if shares_work else nullcontext():
        _compare(options)


def _compare(options: argparse.Namespace) -> None:
    file = programs.example_file() if options.model is None else checked_path("FILE", options.model)
    folder = checked_path("--output", options.output)
    machine = race.Machine(gate=options.gate, shot_overhead=options.shot_overhead)
    _report_idle_flags(options)
    with warnings.catch_warnings(action="ignore"):  # The description lists the reader's notes.
        program = programs.read_program(file)
    name = file.name.encode(errors="replace").decode()
    print(f"{name}, the example that comes with evq" if options.model is None else name)
    print(program.describe(form=options.form), end="\n\n", flush=True)

    stem = folder / Path(name).stem
    designs = _designs(program, options.form)
    if options.estimate:
        return _estimate(program, designs, machine.gate, stem)
    stored = {"name": "runs", "output": folder / "runs", "workers": options.workers}
    try:
        result = _race(program, designs, machine, options, stored)
    except InfeasibleError as error:
        raise InfeasibleError(f"{file}: {error}") from None
    except race.NoDesignError as error:
        cause = next(iter(error.causes.values()))
        print(
            _filled(f"It is too large to simulate, so here is an estimate. ({cause}.)"), end="\n\n"
        )
        return _estimate(program, designs, machine.gate, stem)

    legend = LEGEND.format(gate=machine.gate, overhead=machine.shot_overhead)
    notes = [note.replace("Machine(shot_overhead=…)", "--shot-overhead") for note in result.notes]
    ratios = race.gate_ratios(program, designs, **stored)
    remarks = [legend, *notes, *ratios.attrs["notes"]]
    print(_table(result.with_guessing, HEADINGS), "", *map(_filled, remarks), "", sep="\n")
    try:
        _save(result, f"{stem}_comparison", name)
    finally:  # The answer is not lost if a file cannot be written.
        print(_solution(program, result), result.verdict, sep="\n", flush=True)
    print(f"Saved {stem}_comparison.png and {stem}_comparison.csv", file=sys.stderr)


def _report_idle_flags(options: argparse.Namespace) -> None:
    """Name each flag of the race that stands beside --estimate."""
    add_arguments(parser := argparse.ArgumentParser())
    for name in OF_THE_RACE if options.estimate else ():
        if getattr(options, name) != parser.get_default(name):
            flag = name.replace("_", "-")
            print(f"--{flag} has no effect with --estimate, which runs nothing.", file=sys.stderr)


def _designs(program: "programs.Program", form: str | None) -> "list[race.Design] | None":
    """Keep the plain qubits of one `form`, if one is asked for. None is the whole catalogue."""
    if form is None:
        return None
    catalogue = race.designs(program)
    others = [design for design in catalogue if design.encoding != "qubit"]
    asked = [design for design in catalogue if design.options.get("form") == form]
    return others + (asked or [race.Design(f"qubits, {form}", "qubit", form=form)])


def _race(
    program: "programs.Program",
    designs: "list[race.Design] | None",
    machine: "race.Machine",
    options: argparse.Namespace,
    stored: dict[str, Any],
) -> "race.RaceResult":
    depths = DEPTHS if options.depth is None else [whole("depth", options.depth, low=1)]
    names = ("budget", "shots", "seed", "seeds", "most_states")
    sizes = {name: getattr(options, name) for name in names}
    return race.race(program, designs, None, depths, machine, **sizes, **stored)


def _estimate(
    program: "programs.Program", designs: "list[race.Design] | None", gate: str, stem: Path
) -> None:
    table = race.estimate(program, designs, gate=gate)
    remarks = [ESTIMATE_LEGEND.format(gate=gate), *table.attrs["notes"]]
    print(_table(table, ESTIMATE_HEADINGS), "", *map(_filled, remarks), sep="\n", flush=True)
    write_text(f"{stem}_estimate.csv", table.to_csv(index=False, lineterminator="\n"))
    print(f"Saved {stem}_estimate.csv", file=sys.stderr)


def _filled(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _table(table: pd.DataFrame, headings: dict[str, str]) -> str:
    rows = [list(headings.values())]
    rows += [list(map(_cell, row)) for row in table[list(headings)].itertuples(index=False)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([design.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for design, *cells in rows
    )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "-"
    if value >= 1e12:
        return format_count(math.log10(value))
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _solution(program: "programs.Program", result: "race.RaceResult") -> str:
    """Repeat a run of each side's best design, and report its best shot beside the optimum."""
    found = []
    for task in {result.task(design) for design in result.best.design}:
        h = task.hamiltonian()
        optimum = program.objective(h.decode(int(h.optimal.argmax())))
        if (shot := task.run(h).best_sample) is not None and h.feasible[shot]:
            found.append(h.decode(shot))
    if found:
        best = min(found, key=lambda x: (program.sign * program.objective(x), *x.values()))
        shown = [f"{name} = {value}" for name, value in best.items() if value]
        if len(shown) < len(best):
            shown.append("all others 0" if shown else "all variables 0")
        lines = [f"Best solution found: objective {program.objective(best):.15g}, with"]
        lines.append(_packed(shown))
    else:
        lines = ["Best solution found: none, since no shot met every row. Try more --shots."]
    return "\n".join([*lines, f"True optimum: {optimum:.15g}"])


def _packed(phrases: Iterable[str]) -> str:
    """Fill indented lines with `phrases`, and break none of them."""
    lines: list[str] = []
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) < 98:
            lines[-1] += f", {phrase}"
        else:
            lines.append(f"  {phrase}")
    return ",\n".join(lines)


def _save(result: "race.RaceResult", stem: str, name: str) -> None:
    table = result.table.rename(columns={"time": "time_to_solution"})
    tasks = map(result.task, table.design)
    table["states"] = [round(10**task.log10_states) for task in tasks]
    table["guess"] = table.chance / table.over_guessing
    table = table[[*COLUMNS, *table.columns.drop(list(COLUMNS))]]
    write_text(f"{stem}.csv", table.to_csv(index=False, lineterminator="\n"))
    use_style()
    figure = result.plot()
    figure.suptitle(f"{literal(name)}\n{figure.get_suptitle()}", fontsize=10)
    try:
        save_figure(figure, stem, formats=("png",))
    except OSError as error:
        raise InputError(f"{stem}.png: cannot be written: {error.strerror}") from None
