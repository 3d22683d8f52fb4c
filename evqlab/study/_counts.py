"""Check the counts among a notebook's parameters."""

from collections.abc import Iterable

from evq.errors import InputError, sequence, whole


def numbered(field: str, count: int) -> range:
    """Number a `count` of instances or runs from 0. An error calls it `field`."""
    return range(whole(field, count, low=1))


def ascending(field: str, values: Iterable[int], low: int = 1) -> tuple[int, ...]:
    """Sort the distinct whole `values`, none below `low`. An error calls them `field`."""
    distinct = {whole(field, value, low=low) for value in sequence(field, values)}
    if not distinct:
        raise InputError(f"{field}: must not be empty")
    return tuple(sorted(distinct))
