"""Shorten the two longest tables for the manual. `make bench` prints them whole."""

from itertools import groupby

Table = list[dict[str, str]]


def by_system(rows: Table) -> Table:
    """Give each system one row, with each peer's time as a multiple of evq's."""
    peers = list(dict.fromkeys(row["simulator"] for row in rows if row["simulator"] != "evq"))
    summary = []
    for (system, states), group in groupby(rows, lambda row: (row["system"], row["states"])):
        found = {row["simulator"]: row for row in group}
        line = {"system": system, "states": states}
        line["evq ms"] = "{ms} ({peak MB})".format_map(found["evq"])
        for peer in peers:
            cell = "{÷ evq} ({peak MB})".format_map(found[peer]) if peer in found else ""
            line[f"{peer} ÷ evq"] = cell
        summary.append(line)
    return summary


def over_seeds(rows: Table) -> Table:
    """Give each size and kind of fleet one row, with the worst of its seeds and their mean cost."""
    summary = []
    for (size, kind), group in groupby(rows, lambda row: (row["size"], row["kind"])):
        seeds = list(group)
        line = {"size": size, "kind": kind}
        line["proven"] = f"{sum(row['proven'] == 'True' for row in seeds)}/{len(seeds)}"
        for column in ("seconds", "gap %"):
            line[f"worst {column}"] = max((row[column] for row in seeds), key=float)
        for column in ("cost", "on arrival"):
            costs = [float(row[column].replace("None", "nan")) for row in seeds]
            line[column] = f"{sum(costs) / len(costs):.1f}"
        summary.append(line)
    return summary


SUMMARIES = {"peers": by_system, "solver": over_seeds}
