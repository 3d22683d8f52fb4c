"""The `evq` command: read the command line, and hand it to one of the commands."""

import argparse
import codecs
import io
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from evq import __version__
from evq.errors import InfeasibleError, InputError, one_of
from evqlab.cli import compare, figures, notebooks, schedule, verify
from evqlab.cli.execute import NotebookError

COMMANDS = {
    "figures": figures,
    "verify": verify,
    "compare": compare,
    "schedule": schedule,
    "notebooks": notebooks,
}
"""Each has `add_arguments` and `run`."""
SUMMARIES = {
    "figures": "run the notebooks: reuse stored runs, compute the others, and draw the figures",
    "verify": "compute a random sample of the stored runs again, and compare",
    "compare": "run your own integer program, an LP or MPS file, on qudits and on qubits",
    "schedule": "plan a fleet's charging from tables of vehicles, trips and prices",
    "notebooks": "copy the notebooks and the example tables into a folder, and overwrite nothing",
}
DESCRIPTION = "Compare QAOA on qubits and on qudits, for charging fleets and for your own problems."
PACKAGES = """\
Python packages:
  evq       the core: fleets, the mixed-dimension simulator, and metrics
  evqlab    the companions that stand on it (study, paper, race, hardware,
            mps, programs, solver, depot), and this command"""


class _Parser(argparse.ArgumentParser):
    """Fail in one line, and remember the flags, so that a misspelt one gets a suggestion."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, **settings)

    def add_argument(self, *names: str, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def as_flags(arguments: Sequence[str]) -> list[str]:
    """Read make's variables as flags, and leave out the empty ones.

    >>> as_flags(["schedule", "--TIME_LIMIT=5", "--DAY=", "--out=MY_PLAN"])
    ['schedule', '--time-limit=5', '--out=MY_PLAN']
    """
    return [
        re.sub(r"^--[A-Z_]+(?==|$)", lambda name: name[0].lower().replace("_", "-"), argument)
        for argument in arguments
        if not re.fullmatch(r"--[A-Z_]+=", argument)
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line `arguments`. A failure is one line, and a non-zero exit."""
    _print_any_name()
    parser = _Parser(
        prog="evq",
        description=DESCRIPTION,
        epilog=PACKAGES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"evq {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        summary = SUMMARIES[name]
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    options, unknown = parser.parse_known_args(
        as_flags(sys.argv[1:] if arguments is None else arguments)
    )
    try:
        _unwind_on_interrupt()
        if unknown:
            if unknown[0].startswith("-"):
                flags = commands.choices[options.command].flags
                one_of("option", unknown[0].partition("=")[0], flags)
            raise InputError(f"{unknown[0]}: is out of place")
        COMMANDS[options.command].run(options)
    except (InputError, InfeasibleError, NotebookError, ImportError, OSError) as error:
        sys.exit("error: " + " ".join(str(error).splitlines()))
    except KeyboardInterrupt:
        if options.command != "figures":
            sys.exit("interrupted")
        sys.exit("interrupted: finished runs are stored, and the same command resumes")


def _print_any_name() -> None:
    """Write UTF-8 to files and pipes. Windows would use a code page, which lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _unwind_on_interrupt() -> None:
    """Until now Ctrl-C left at once. From here on, workers and kernels must be ended first."""
    handler = signal.getsignal(signal.SIGINT)
    if getattr(handler, "__module__", "").startswith("evq."):
        signal.signal(signal.SIGINT, signal.default_int_handler)
