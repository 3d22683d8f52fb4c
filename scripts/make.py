"""Run the project without make, as on Windows. It builds .venv from the lock when needed.

py scripts/make.py figures    or any other command of evq, with its flags
py scripts/make.py test       what `make test` runs
py scripts/make.py slow       the slow tests
py scripts/make.py setup      only build .venv; the Makefile calls this too
"""

import ast
import os
import re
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
}
"""The Makefile's targets, as modules with their arguments. A test holds the two together."""
PACKAGES = ["-r", "requirements.lock", "-e", "."]
PIP = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
UV = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON]
UV_SETTINGS = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE"}
"""Settings of pip, each with the variable through which uv takes it."""

COMPILE = """
import evq
h = evq.Hamiltonian([2], [0, 1])
run = evq.run_qaoa(h, 1)
run.probabilities
evq.energy_and_gradient(h, run.angles)
"""
"""Compiles the simulator's kernels. Those for a complex mixer, which few use, wait for it."""
IMPORT = """
import cirq, ipykernel.kernelapp, ipywidgets, matplotlib.backends.backend_pdf, papermill, seaborn
import evqlab.cli.main
"""
"""uv stores no bytecode, and most of it is never needed. This stores what each command loads."""


def set_up() -> None:
    """Build .venv from the lock, and compile the simulator."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("evq needs Python 3.11 or newer: run make with PYTHON=python3.11")
    print("Installing the packages into .venv", flush=True)
    if not (os.path.exists(PYTHON) and succeeds([PYTHON, "-c", "import pip"])):
        require([sys.executable, "-m", "venv", ".venv"])
    has_uv = succeeds([*PIP, "--constraint", "requirements.lock", "uv"])
    if not (has_uv and succeeds([*UV, *PACKAGES], uv_variables())):
        print("uv could not install them. pip will, in a few minutes", flush=True)
        require([*PIP, *PACKAGES])
    print("Compiling the simulator", flush=True)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(require, ([PYTHON, "-c", code] for code in (COMPILE, IMPORT))))
    READY.touch()


def is_set_up() -> bool:
    """Tell whether .venv is newer than the lists of packages."""
    lists = (ROOT / "requirements.lock", ROOT / "pyproject.toml")
    return READY.exists() and all(path.stat().st_mtime <= READY.stat().st_mtime for path in lists)


def uv_variables() -> "dict[str, str]":
    """Give uv the index and the certificates that pip uses, unless it has been given others."""
    listed = subprocess.run([PYTHON, "-m", "pip", "config", "list"], capture_output=True, text=True)
    settings = re.findall(r"^(:env:|install|global)\.([\w-]+)=(.+)", listed.stdout, re.MULTILINE)
    variables = {}
    for section in ("global", "install", ":env:"):  # A later one wins, as in pip.
        for found_in, name, value in settings:
            if found_in == section and name in UV_SETTINGS:
                variables[UV_SETTINGS[name]] = ast.literal_eval(value)
    return {name: value for name, value in variables.items() if name not in os.environ}


def succeeds(command: "list[str]", variables: "dict[str, str] | None" = None) -> bool:
    """Run a step of the set-up, which may store bytecode."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(variables or {})}
    return subprocess.call(command, cwd=ROOT, env=environment) == 0


def require(command: "list[str]") -> None:
    """Run a step that the set-up cannot do without."""
    if not succeeds(command):
        sys.exit(f"set-up failed at: {' '.join(command)}")


def passes(part: str) -> bool:
    """Run one part of the tests, and then print its output in one piece."""
    # nbval starts the first `python` on the path.
    path = os.pathsep.join([os.path.dirname(PYTHON), os.environ.get("PATH", "")])
    environment = {**os.environ, "PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONDONTWRITEBYTECODE"] = ""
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


def main(arguments: "list[str]") -> "str | int":
    """Carry out the command line, and return the exit status."""
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    if arguments == ["setup"] or not is_set_up():
        set_up()
    if arguments == ["setup"]:
        return 0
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
