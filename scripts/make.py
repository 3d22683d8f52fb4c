"""Run the project without make, as on Windows. It builds .venv from the lock when needed.

py scripts/make.py figures    or any other command of evq, with its flags
py scripts/make.py test       what `make test` runs
py scripts/make.py slow       the slow tests
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryFile

ROOT = Path(__file__).resolve().parents[1]
PYTHON = str(ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
READY = ROOT / ".venv/installed"
TESTS = {
    "unit": ["pytest -q"],
    "notebooks": [
        "pytest -q --assert=plain --nbval --nbval-current-env "
        "--nbval-sanitize-with tests/nbval.cfg notebooks"
    ],
    "lint": ["ruff check .", "ruff format --check .", "mypy"],
    "quick": ["evq figures --profile quick"],
}
"""The Makefile's targets, as modules with their arguments. A test holds the two together."""
COMPILE = "import evq; evq.run_qaoa(evq.Hamiltonian([2], [0, 1]), 1)"


def set_up() -> None:
    """Build .venv, unless it is newer than the lists of packages."""
    lists = (ROOT / "requirements.lock", ROOT / "pyproject.toml")
    if READY.exists() and all(path.stat().st_mtime <= READY.stat().st_mtime for path in lists):
        return
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("evq needs Python 3.11 or newer")
    print("Installing the packages into .venv, and compiling the simulator", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    for command in (
        [sys.executable, "-m", "venv", ".venv"],
        [*pip, "-r", "requirements.lock"],
        [*pip, "--no-deps", "-e", "."],
        [PYTHON, "-c", COMPILE],
    ):
        if subprocess.call(command, cwd=ROOT):
            sys.exit(f"set-up failed at: {' '.join(command)}")
    READY.touch()


def passes(part: str) -> bool:
    """Run one part of the tests, and then print its output in one piece."""
    # nbval starts the first `python` on the path.
    path = os.pathsep.join([os.path.dirname(PYTHON), os.environ.get("PATH", "")])
    environment = {**os.environ, "PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryFile() as log:
        passed = not any(
            subprocess.call(command, cwd=ROOT, env=environment, stdout=log, stderr=log)
            for command in ([PYTHON, "-m", *words.split()] for words in TESTS[part])
        )
        log.seek(0)
        heading = f"==== {part}: {'passed' if passed else 'FAILED'}\n"
        sys.stdout.buffer.write(heading.encode() + log.read())
        sys.stdout.buffer.flush()
    return passed


def test() -> "str | int":
    """Run all parts, three at once, and return the exit status."""
    print(f"Running {' '.join(TESTS)}; each prints its output when it has finished.", flush=True)
    with ThreadPoolExecutor(3) as pool:
        results = {part: pool.submit(passes, part) for part in TESTS}
    if failed := [part for part in TESTS if not results[part].result()]:
        return f"test: FAILED ({' '.join(failed)})"
    print(f"test: passed ({' '.join(TESTS)})")
    return 0


def main(arguments: list[str]) -> "str | int":
    """Carry out the command line, and return the exit status."""
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    set_up()
    if arguments == ["test"]:
        return test()
    if arguments == ["slow"]:
        return subprocess.call([PYTHON, "-m", "pytest", "-q", "-m", "slow"], cwd=ROOT)
    return subprocess.call([PYTHON, "-m", "evq", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:  # The command got it too, and says what was kept.
        sys.exit(1)
