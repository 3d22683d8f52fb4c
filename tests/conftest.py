import re
import sys
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

if sys.platform == "win32":
    # Wine aborts in this call. Without it, shutil copies a file as it does on other systems.
    vars(import_module("_winapi")).pop("CopyFile2", None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that slow.txt names, before -m selects."""
    lines = Path(__file__).with_name("slow.txt").read_text("utf-8").splitlines()
    names = [re.escape(f"tests/{line}") for line in lines if line and not line.startswith("#")]
    is_slow = re.compile("|".join(names).replace(r"\*", ".*")).fullmatch
    for item in items:
        if is_slow(item.nodeid):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty folder for which ~ stands."""
    (folder := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    return folder


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
