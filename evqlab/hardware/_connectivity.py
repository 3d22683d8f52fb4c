"""Which sites of a chip are linked: a line, a ring, a grid, or a user's own list."""

from collections.abc import Iterable, Sequence

from evq.errors import InputError, sequence, whole

Link = tuple[int, int]
MAX_CHIP_SITES = 100_000


def line(sites: int) -> list[Link]:
    """Link each site to the next.

    Args:
        sites: How many the chip has.

    Returns:
        The `links` of a `Machine`.

    >>> line(3)
    [(0, 1), (1, 2)]
    """
    return grid(1, whole("sites", sites, low=2, high=MAX_CHIP_SITES))


def ring(sites: int) -> list[Link]:
    """Link each site to the next, and the last to the first.

    Args:
        sites: How many the chip has.

    Returns:
        The `links` of a `Machine`.

    >>> ring(3)
    [(0, 1), (1, 2), (0, 2)]
    """
    sites = whole("sites", sites, low=3, high=MAX_CHIP_SITES)
    return [*line(sites), (0, sites - 1)]


def grid(rows: int, columns: int) -> list[Link]:
    """Link each site of a square lattice to its neighbours. Sites are numbered row by row.

    Args:
        rows: How many rows of sites the chip has.
        columns: How many sites are in each row.

    Returns:
        The `links` of a `Machine`.

    >>> grid(2, 2)
    [(0, 1), (0, 2), (1, 3), (2, 3)]
    """
    rows, columns = whole("rows", rows, low=1), whole("columns", columns, low=1)
    sites = whole("rows × columns", rows * columns, low=2, high=MAX_CHIP_SITES)
    across = [(site, site + 1) for site in range(sites) if (site + 1) % columns]
    down = [(site, site + columns) for site in range(sites - columns)]
    return sorted(across + down)


def checked_links(links: Iterable[Sequence[int]]) -> tuple[Link, ...]:
    """Sort the `links`, and list each once. Refuse a chip that is not connected."""
    checked = set()
    for place, link in enumerate(sequence("links", links)):
        field = f"links[{place}]"
        ends = [
            whole(field, site, low=0, high=MAX_CHIP_SITES - 1) for site in sequence(field, link)
        ]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"{field}: must be two different sites, got {link!r}")
        checked.add((min(ends), max(ends)))
    if not checked:
        raise InputError("links: must not be empty. Leave it out to link every site to every other")
    if cut_off := _out_of_reach(checked):
        raise InputError(
            f"links: the chip is not connected: no path leads from site 0 to site {cut_off[0]}. "
            "Give one connected part, with its sites numbered from 0 and no gaps"
        )
    return tuple(sorted(checked))


def count_sites(links: Iterable[Link]) -> int:
    """Count the sites of a chip, which are numbered from 0."""
    return 1 + max(map(max, links))


def _out_of_reach(links: set[Link]) -> list[int]:
    """List the sites to which no path leads from site 0."""
    from scipy.sparse import coo_array, csgraph  # Slow to import, and only a chip needs it.

    sites = count_sites(links)
    firsts, seconds = zip(*links, strict=True)
    adjacency = coo_array(([1] * len(links), (firsts, seconds)), shape=(sites, sites))
    _, part_of = csgraph.connected_components(adjacency, directed=False)
    return [site for site in range(sites) if part_of[site] != part_of[0]]
