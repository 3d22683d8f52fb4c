"""Try other values for the robust protocol's defaults in `evqlab.programs`, on random programs.

Qudits and every form of qubits get the same grids. Each table holds geometric means, for the robust
protocol at depth 10 with a budget of 100. Name some of "weight", "share", "mixer" and "form" on the
command line to run only those.
"""

import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.stats import gmean

import evq
from evqlab.hardware import to_gates
from evqlab.programs import random_program

FIRST_SEED = 2000
SIZES = ((5, 3), (4, 4), (3, 5), (4, 3)) * 2
"""The variables and values of each program of a kind."""
WITH_GROUPS = ("packing", "timetable", "assignment", "labelling")
FAMILIES = (*WITH_GROUPS, "knapsack", "cover", "change", "portfolio")
FORMS = ("binary", "one_hot", "implied")


def hamiltonians(*families: str) -> Iterator[tuple[dict[str, Any], evq.Hamiltonian]]:
    """Yield each tuning program in each encoding. Without groups, the forms of qubits are alike."""
    for family in families:
        for number, size in enumerate(SIZES):
            program = random_program(family, *size, FIRST_SEED + number)
            labels = {"family": family, "number": number, "default": program.encode("qubit").form}
            yield labels | {"form": "qudit"}, program.encode("qudit")
            for form in FORMS if family in WITH_GROUPS else FORMS[:1]:
                yield labels | {"form": form}, program.encode("qubit", form=form)


def robust(h: evq.Hamiltonian, seed: int, **parts: Any) -> tuple[evq.Run, float]:
    run = evq.run_qaoa(h, 10, "robust", 100, seed=seed, **parts)
    return run, float(run.probabilities[h.optimal].sum())


def report(title: str, rows: pd.DataFrame, value: str, across: str) -> None:
    for down in (["family", "form"], ["form"]):
        down = [column for column in down if column != across]
        if down:
            table = rows.pivot_table(value, down, across, aggfunc=gmean, sort=False)
            print(title, table.to_string(float_format="{:.3g}".format), sep="\n", end="\n\n")


def try_part(part: str, values: tuple[Any, ...], *families: str) -> None:
    rows = [
        labels | {part: value, "success": robust(h, labels["number"], **{part: value})[1]}
        for labels, h in hamiltonians(*families)
        for value in values
    ]
    report("The success probability", pd.DataFrame(rows), "success", part)


def try_forms() -> None:
    """Compare the forms of qubits by time to solution, and the default with the best of them."""
    rows = []
    for labels, h in hamiltonians(*WITH_GROUPS):
        if labels["form"] != "qudit":
            run, success = robust(h, labels["number"])
            time = evq.time_to_solution(success, to_gates(run, native=True).two_site_gates)
            rows.append(labels | {"time": time})
    times = pd.DataFrame(rows)
    default = times[times.form == times["default"]].assign(form="the default")
    best = times.groupby(["family", "number"]).time.min().reset_index().assign(form="the best")
    report("Time to solution", pd.concat([times, default, best]), "time", "form")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["weight", "share", "mixer", "form"]
    if "weight" in parts:
        try_part("penalty_scale", (0.8, 1.1, 1.4, 2.0), *FAMILIES)
    if "share" in parts:
        try_part("cvar_share", (0.03, 0.15, 0.4), *FAMILIES)
    if "mixer" in parts:  # On qubits, "graded" is "complete": the uniform start.
        try_part("mixer", ("graded", "biased"), "timetable", "packing", "assignment", "knapsack")
    if "form" in parts:
        try_forms()
