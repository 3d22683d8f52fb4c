"""End the `evq` command in one line if Ctrl-C comes while it is still importing.

`python -m evq` imports this package, and with it NumPy, before any line of the command runs. So
this module is the package's first import. It does nothing in a user's own program, and the command
puts Python's handler back once it has loaded.
"""

import os
import re
import signal
import sys


def _is_the_command() -> bool:
    """Tell `evq ...` and `python -m evq ...` from a program that imports evq."""
    # Python's own arguments end with the script or the module, and the program's follow.
    started = sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1][-1:]
    return re.fullmatch(r"(-m)?evq(lab|\.exe)?", os.path.basename("".join(started))) is not None


def _stop(*_: object) -> None:
    """Leave at once. A library that is loading may swallow a KeyboardInterrupt, or print it."""
    os.write(2, b"interrupted\n")
    os._exit(1)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _stop)
