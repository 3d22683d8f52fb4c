"""What differs on another machine: locked files, code pages, broken installs and slow starts."""

import os
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cases import NEEDS_SIGNALS

import evq
from evqlab import depot
from evqlab.cli import notebooks, schedule
from evqlab.cli.main import main

# NumPy is the first large import. This one tells that it was reached, and waits.
SLOW_NUMPY = """
import time
try:
    print("importing", flush=True)
    time.sleep(60)
except KeyboardInterrupt:
    raise ImportError("as a library in C may report it")
"""


def test_the_version_is_one_and_the_same(root, capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"evq {evq.__version__}\n"
    assert f"\nversion: {evq.__version__}\n" in (root / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("method", "denials"), [("replace", 3), ("read_bytes", 3), ("replace", 99)]
)
def test_a_file_that_another_process_holds_is_waited_for(tmp_path, monkeypatch, method, denials):
    evq.save_instance(evq.random_instance(1, 1, 1), path := tmp_path / "fleet.json")
    fleet, real, left = evq.random_instance(2, 2, 2), getattr(Path, method), iter(range(denials))

    def as_on_windows(*arguments):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return real(*arguments)

    monkeypatch.setattr(Path, method, as_on_windows)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    if denials < 99:
        evq.save_instance(fleet, path)
        assert evq.load_instance(path) == fleet
    else:
        with pytest.raises(evq.InputError, match="cannot be written: Access is denied"):
            evq.save_instance(fleet, path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_gets_any_name_though_the_code_page_lacks_it(tmp_path, monkeypatch):
    monkeypatch.setattr(notebooks, "run", lambda options: print(options.folder))
    with open(tmp_path / "plan.txt", "w", encoding="cp1252") as file:
        monkeypatch.setattr(sys, "stdout", file)
        main(["notebooks", "Łódź 1"])
    assert (tmp_path / "plan.txt").read_text("utf-8") == "Łódź 1\n"


@pytest.mark.parametrize("value", ["kWh", "pack size", "Jo's", 'the 19" rack', "C:\\my vans\\"])
def test_advice_on_windows_is_quoted_for_its_shell(monkeypatch, value):
    monkeypatch.setattr(sys, "platform", "win32")
    flag = schedule.as_flags(depot.Note(depot.Advice("column", value)))
    quoted = '"Jo\'s"' if value == "Jo's" else subprocess.list2cmdline([value])
    assert flag == f"--column={quoted}"


def test_a_package_that_cannot_load_is_named(tmp_path, monkeypatch):
    (tmp_path / "papermill.py").write_text("raise ImportError('DLL load failed: rpds')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "papermill", raising=False)
    with pytest.raises(SystemExit, match=r"^error: .*cannot load: DLL load failed: rpds$"):
        main(["figures", "--only", "0", "--output", str(tmp_path)])


@NEEDS_SIGNALS
@pytest.mark.parametrize("start", ["-m evq", "-X utf8 -mevqlab", "bin/evq", "bin/mine"])
def test_ctrl_c_during_the_imports_is_one_line_for_the_command_alone(tmp_path, start):
    (tmp_path / "numpy.py").write_text(SLOW_NUMPY)
    (tmp_path / "bin").mkdir()
    for name in ("evq", "mine"):
        (tmp_path / "bin" / name).write_text("from evqlab.cli.main import main\nmain()")
    path = os.pathsep.join([str(tmp_path), str(Path(evq.__file__).parents[1])])
    with subprocess.Popen(
        [sys.executable, *start.split(), "schedule", "--out", "evq"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A background job would inherit "ignore".
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "importing\n"
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read() == "interrupted\n") == (start != "bin/mine")
    assert process.returncode == 1


def test_the_script_for_windows_tests_what_make_does(root, monkeypatch):
    script, ran = runpy.run_path(str(root / "scripts/make.py")), []
    makefile = re.sub(r"\s*\\\n\s*", " ", (root / "Makefile").read_text("utf-8"))
    for part, commands in script["TESTS"].items():
        recipe = re.search(rf"^{part}: .*\n((?:\t.*\n)+)", makefile, re.MULTILINE)[1]
        assert re.findall(r"\$\(BIN\)/(?:python -m )?(.*)", recipe) == commands

    def call(command, **options):
        ran.append(command)
        return int("mypy" in command)

    monkeypatch.setattr(subprocess, "call", call)
    assert script["test"]() == "test: FAILED (lint)"
    assert len(ran) == 5


@pytest.mark.parametrize("broken", ["", "constraint", "uv pip"])
def test_the_set_up_asks_pip_only_where_uv_fails(root, tmp_path, monkeypatch, broken):
    set_up, ran = runpy.run_path(str(root / "scripts/make.py"))["set_up"], {}
    monkeypatch.setitem(set_up.__globals__, "READY", tmp_path / "installed")
    settings = ":env:.index-url='file:///mine'\nglobal.index-url='file:///b'\nglobal.cert='my.pem'"
    listed = subprocess.CompletedProcess([], 0, settings)
    monkeypatch.setattr(subprocess, "run", lambda *_, **options: listed)
    for name in ("UV_DEFAULT_INDEX", "SSL_CERT_FILE"):
        monkeypatch.delenv(name, raising=False)

    def call(command, env, cwd):
        words = " ".join(command[1:])
        if "-e ." in words:
            ran[command[2]] = env.get("UV_DEFAULT_INDEX"), env.get("SSL_CERT_FILE")
        return int(bool(broken) and broken in words)

    monkeypatch.setattr(subprocess, "call", call)
    set_up()
    assert ("pip" in ran) == bool(broken)
    assert ran.get("uv") == (None if broken == "constraint" else ("file:///mine", "my.pem"))
    assert (tmp_path / "installed").exists()
