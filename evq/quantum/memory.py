"""Refuse a state space that would not fit, before anything is allocated."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from evq.errors import InputError, finite, positive

__all__ = [
    "BYTES_PER_SHOT",
    "BYTES_PER_STATE",
    "DIAGONAL_BYTES",
    "MAX_SITE_DIMENSION",
    "NEGLIGIBLE_BYTES",
    "check_bytes",
    "check_fits",
    "format_count",
    "memory_limit",
]

MAX_SITE_DIMENSION = 1024
DIAGONAL_BYTES = 20
"""Of each state: its energy in H and in the circuit's Hamiltonian, and four truth values."""
BYTES_PER_STATE = 64
"""The diagonals, the state (16), a second state or a copy (16), and 12 to spare for padding."""
BYTES_PER_SHOT = 48
"""Its index and its energy, and the sorted sums of CVaR."""
NEGLIGIBLE_BYTES = 100_000
"""Allocating less is quicker than looking up the limit."""


def memory_limit() -> float:
    """Return the bytes that evq may use: EVQ_MEMORY_GB, or 80 % of the tightest limit."""
    if setting := os.environ.get("EVQ_MEMORY_GB"):
        try:
            return 1e9 * positive("EVQ_MEMORY_GB", float(setting))
        except ValueError:
            raise InputError(f"EVQ_MEMORY_GB: must be a number above 0, got {setting!r}") from None
    return 0.8 * max(
        1, min(psutil.virtual_memory().total, *_cgroup_limits(), *_ulimits(), math.inf)
    )


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits that a container, Slurm or systemd puts on this process's groups."""
    texts = map(_text, _limit_files(_text(Path("/proc/self/cgroup"))))
    yield from (int(text) for text in texts if text.isdigit())


@cache
def _limit_files(listing: str) -> list[Path]:
    """List the files that may hold a limit on the groups in `listing`, or on those above them."""
    groups, files = [line.split(":", 2)[1:] for line in listing.splitlines()], []
    for controllers, group in groups or [["", ""], ["memory", ""]]:
        if controllers and "memory" not in controllers.split(","):
            continue
        names = ("memory.limit_in_bytes",) if controllers else ("memory.max", "memory.high")
        innermost = PurePosixPath(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            files += [Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}") for name in names]
    return files


def _ulimits() -> Iterator[int]:
    """Yield what `ulimit -v` and `ulimit -d` leave, beyond what is mapped already."""
    if psutil.LINUX or psutil.FREEBSD:
        process = psutil.Process()
        for kind, used in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), used)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="surrogateescape").strip()
    return ""


def check_fits(log10_states: float, bytes_per_state: float = BYTES_PER_STATE) -> None:
    """Refuse a state space that is too large. Its size is a logarithm, or it could overflow."""
    limit, each = memory_limit(), positive("bytes_per_state", bytes_per_state)
    if finite("log10_states", log10_states, low=0) > math.log10(limit / each):
        gigabytes = format_count(log10_states + math.log10(each / 1e9))
        raise InputError(
            f"state space: {format_count(log10_states)} states need {gigabytes} GB of memory; "
            f"the limit is {int(limit / each):,} states ({limit / 1e9:.3g} GB, "
            "which EVQ_MEMORY_GB changes)"
        )


def check_bytes(field: str, needed: float, limit: float | None = None) -> None:
    """Refuse `field` if the bytes `needed` pass the `limit`, by default `memory_limit()`."""
    if limit is None:
        limit = memory_limit() if needed > NEGLIGIBLE_BYTES else math.inf
    if needed > limit:
        raise InputError(
            f"{field}: would take {format_count(math.log10(needed) - 9)} GB of memory; "
            f"the limit is {limit / 1e9:.3g} GB, which EVQ_MEMORY_GB changes"
        )


def format_count(log10_count: float) -> str:
    """Write a number given by its logarithm.

    >>> format_count(math.log10(46656)), format_count(400.5)
    ('46,656', '3.2e400')
    """
    if log10_count < 0:
        return f"{10**log10_count:.2g}"
    if log10_count < 12:
        return f"{round(10**log10_count):,}"
    return f"{10 ** (log10_count % 1):.1f}e{int(log10_count)}"
