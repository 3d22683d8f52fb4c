"""Run one notebook through papermill, and save it with no trace of when or where it ran."""

import ast
import copy
import logging
import os
import re
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from evq.errors import InputError, missing_extra
from evq.files import checked_path, read_text, write_text
from evqlab.study.notebook import TALLY, Tally, read_tally
from evqlab.study.parameters import INJECTED_HEADING, as_declared, declared_in

_PLAIN_ERRORS = ("InputError", "InfeasibleError", "SweepError", "TimeoutError", "ImportError")
_PROGRESS_BAR = re.compile(r"\r[^\r\n]*?\[[\d:]+[<,][^\]\r\n]*\] *\n?|\r *\r|\x1b\[A")
"""tqdm goes back to the start of its line and ends on [its times], or wipes it, or goes up."""


class NotebookError(RuntimeError):
    """A cell of a notebook failed, or its kernel died."""


@dataclass(frozen=True)
class Notebook:
    """A notebook as it was when read. What is saved to its file later does not reach a run."""

    path: Path
    text: str
    content: Any
    parameters: dict[str, Any]

    def read_value(self, name: str, text: str) -> Any:
        """Read `text` from a command line as a value of the parameter `name`."""
        return as_declared(_listed(self.content), name, text)


@dataclass(frozen=True)
class Execution:
    """A notebook's run: the `text` of its file, what it `printed`, and the `tally` of its runs."""

    text: str
    printed: str
    tally: Tally


def read_notebook(path: Path) -> Notebook:
    """Read the notebook at `path`, and the parameters that it lists."""
    try:
        import nbformat
        import papermill  # noqa: F401
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("nbformat", "papermill"):
            raise missing_extra("running a notebook", "notebooks") from None
        raise ImportError(f"nbformat and papermill are there, but cannot load: {error}") from error
    path = checked_path("path", path)
    text = read_text(path)
    try:
        content = nbformat.reads(text, 4)
        return Notebook(path, text, content, declared_in(_listed(content)))
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise InputError(f"{path}: cannot be read as a notebook: {error}") from None


def parameters_of(notebook: Path) -> dict[str, Any]:
    """Return the parameters that the file `notebook` lists, with their defaults."""
    return read_notebook(notebook).parameters


def execute(notebook: Path, target: Path, parameters: dict[str, Any], *, show: bool) -> str:
    """Run `notebook`, save it as `target`, and return what it printed."""
    text, printed = executed(read_notebook(notebook), parameters, show=show)
    write_text(target, text)
    return printed


def executed(notebook: Notebook, parameters: dict[str, Any], *, show: bool) -> tuple[str, str]:
    """Run `notebook`, and return its new text and what it printed. See `run_notebook`."""
    execution = run_notebook(notebook, parameters, show=show)
    return execution.text, execution.printed


def run_notebook(
    notebook: Notebook,
    parameters: dict[str, Any],
    *,
    show: bool,
    environment: Mapping[str, str] | None = None,
) -> Execution:
    """Run `notebook` with `parameters`, in a kernel that has the further `environment` variables.

    With `show`, the result keeps the cell that sets those parameters.
    """
    import nbformat

    with _private_folder() as private:
        variables = {**os.environ, **(environment or {}), TALLY: str(private / "tally")}
        result = _run(notebook, parameters, private, variables)
        tally = read_tally(private / "tally")
    result.metadata = notebook.content.metadata
    if parameters and not show:
        result.cells = [cell for cell in result.cells if "injected-parameters" not in tags(cell)]
    for cell in result.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not tags(cell):
            cell.metadata.pop("tags", None)
    code = [cell for cell in result.cells if cell.cell_type == "code"]
    for count, cell in enumerate(code, start=1):
        cell.execution_count, cell.outputs = count, _settled(cell.outputs, count)
    # A widget's id is random, and means nothing once its kernel has gone.
    text = re.sub(r'"model_id": "\w+"', '"model_id": "0"', nbformat.writes(result)) + "\n"
    printed = "".join(output.get("text", "") for cell in code for output in cell.outputs)
    return Execution(text, printed, tally)


@contextmanager
def kernel_pool(at_once: int) -> Iterator[ThreadPoolExecutor]:
    """Give threads for notebooks. On leaving, kill their kernels: an interrupt misses those."""
    pool = ThreadPoolExecutor(at_once)
    try:
        yield pool
    finally:
        closing = threading.Thread(target=lambda: pool.shutdown(cancel_futures=True))
        closing.start()
        closing.join(0.2)
        while closing.is_alive():
            for child in psutil.Process().children():
                with suppress(psutil.Error):
                    if "ipykernel_launcher" in child.cmdline():
                        child.kill()
            closing.join(0.2)


def tags(cell: Any) -> list[str]:
    """Return the tags of a notebook's `cell`."""
    return cell.metadata.get("tags", [])


def parameters_cell(content: Any) -> Any:
    """Return the cell that lists a notebook's parameters, or None. papermill takes the first."""
    return next((cell for cell in content.cells if "parameters" in tags(cell)), None)


def _listed(content: Any) -> str:
    cell = parameters_cell(content)
    return cell.source if cell else ""


def _with_parameters(content: Any, parameters: dict[str, Any]) -> Any:
    """Return a copy that sets `parameters`. papermill itself would turn a tuple into text."""
    import nbformat
    from papermill.translators import PythonTranslator

    def as_code(value: Any) -> str:
        with suppress(ValueError, SyntaxError):
            if not isinstance(value, str) and ast.literal_eval(repr(value)) == value:
                return repr(value)
        return PythonTranslator.translate(value)

    content = nbformat.v4.upgrade(copy.deepcopy(content))
    if parameters:
        lines = [f"{name} = {as_code(value)}\n" for name, value in parameters.items()]
        injected = nbformat.v4.new_code_cell(INJECTED_HEADING + "".join(lines))
        injected.metadata["tags"] = ["injected-parameters"]
        content.cells = [cell for cell in content.cells if "injected-parameters" not in tags(cell)]
        listed = parameters_cell(content)
        content.cells.insert(content.cells.index(listed) + 1 if listed else 0, injected)
    return content


def _run(
    notebook: Notebook, parameters: dict[str, Any], private: Path, variables: dict[str, str]
) -> Any:
    import papermill
    from jupyter_client.manager import AsyncKernelManager
    from traitlets.config import Config

    class ThisPython(AsyncKernelManager):
        """A user's own "python3" kernel may belong to an environment without evq."""

        def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
            launch = [sys.executable, "-m", "ipykernel_launcher", "-f", self.connection_file]
            return [*launch, "--log-level=CRITICAL", *(extra_arguments or [])]

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options, env=variables)

    connection = {"connection_file": str(private / "kernel.json")}
    if _takes_sockets(private):  # The kernel would otherwise open unencrypted ports.
        connection |= {"transport": "ipc", "ip": str(private / "kernel")}
    try:
        with _without_papermills_log():
            # papermill expands braces in a path, so it gets the notebook itself and returns it.
            return papermill.execute_notebook(
                _with_parameters(notebook.content, parameters),
                None,
                kernel_name="python3",
                language="python",
                kernel_manager_class=ThisPython,
                progress_bar=False,
                stderr_file=sys.stderr if sys.stderr.isatty() else _WithoutBars(),
                config=Config({"KernelManager": connection}),
            )
    except papermill.PapermillExecutionError as error:
        place = f"{notebook.path.name}, at `{error.source.strip().splitlines()[0]}`"
        prefix = "" if error.ename in _PLAIN_ERRORS else f"{place}: {error.ename}: "
        raise NotebookError(prefix + error.evalue) from None
    except RuntimeError as error:  # The kernel died.
        raise NotebookError(f"{notebook.path.name}: {error}") from None


@contextmanager
def _private_folder() -> Iterator[Path]:
    """Make a folder for a kernel's files, where possible one that can hold its sockets too."""
    for parent in (None, "/tmp", "/var/tmp"):
        try:
            folder = tempfile.TemporaryDirectory(dir=parent)
        except OSError:
            continue
        with folder as name:
            if _takes_sockets(Path(name)):
                yield Path(name)
                return
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def _takes_sockets(folder: Path) -> bool:
    """Try one. Its path has a limit of about 100 bytes, and some network disks have no sockets."""
    if os.name != "posix" or not str(folder).isascii():
        return False
    path = folder / "kernel-trial"
    try:
        with socket.socket(socket.AF_UNIX) as trial:
            trial.bind(str(path))
        path.unlink()
    except OSError:
        return False
    return True


@contextmanager
def _without_papermills_log() -> Iterator[None]:
    """Silence papermill in this thread alone. It logs the errors that it also raises."""
    logger, thread = logging.getLogger("papermill"), threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(is_from_elsewhere)


class _WithoutBars:
    """Passes on a kernel's warnings to a file or a pipe, and leaves out its progress bars."""

    def write(self, text: str) -> None:
        rest = _PROGRESS_BAR.sub("", text)
        if rest.strip():
            sys.stderr.write(rest.lstrip("\n"))

    def flush(self) -> None:
        sys.stderr.flush()


def _settled(outputs: list[Any], count: int) -> list[Any]:
    """Drop progress bars, and join printed text into one piece however it arrived."""
    kept: list[Any] = []
    for output in outputs:
        if "execution_count" in output:
            output.execution_count = count
        if output.get("name") == "stdout" and kept and kept[-1].get("name") == "stdout":
            kept[-1].text += output.text
        elif output.get("name") != "stderr":
            kept.append(output)
    return kept
