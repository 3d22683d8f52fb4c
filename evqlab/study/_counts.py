"""Check the counts among a notebook's parameters."""

from collections.abc import Iterable

from evq.errors import InputError, sequence, whole


def numbered(field: str, count: int) -> range:
    """Number some instances or runs.

    Args:
        field: What an error calls the count.
        count: How many there are, at least 1.

    Returns:
        Their numbers, from 0.
    """
    return range(whole(field, count, low=1))


def ascending(field: str, values: Iterable[int], low: int = 1) -> tuple[int, ...]:
    """Check and sort a list of whole numbers.

    Args:
        field: What an error calls the list.
        values: The numbers, at least one.
        low: The least that is allowed.

    Returns:
        The distinct numbers, ascending.
    """
    distinct = {whole(field, value, low=low) for value in sequence(field, values)}
    if not distinct:
        raise InputError(f"{field}: must not be empty")
    return tuple(sorted(distinct))
