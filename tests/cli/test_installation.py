"""The package, installed away from the checkout. Its dependencies come from this environment.

.ci/installed does the same in new environments, and from a git URL too.
"""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

KERNELS = "evq/quantum/fast"
OPTIMISE = """
import os
os.environ.update(NUMBA_DEBUG_CACHE="1", NUMBA_CACHE_DIR="")
import evq
h = evq.encode(evq.random_instance(2, 2, 2, (0, 1)), "qudit")
print(evq.__file__, evq.metrics(h, evq.run_qaoa(h, 6, "ramp", 20).samples).success)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-index", "--no-build-isolation")


def files_in(site):
    paths = (path for path in site.glob("evq*/**/*.*") if "__pycache__" not in path.parts)
    return {path.relative_to(site): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def site(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--wheel-dir", folder, root)
    (wheel,) = folder.glob("*.whl")
    assert wheel.stat().st_size < 5e6
    pip("install", "--target", site := folder / "site", wheel)
    # The checkout's compiled kernels save a minute. Numba knows them by their source's time.
    shutil.copytree(root / KERNELS, site / KERNELS, dirs_exist_ok=True)
    return site


@pytest.fixture
def installed(site, tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(site)}
    return lambda *command: run(sys.executable, *command, cwd=tmp_path, env=environment)


def test_the_library_runs_and_has_its_kernels_cached(site, installed):
    *cache_log, result = installed("-c", OPTIMISE).splitlines()
    assert result == f"{site / 'evq/__init__.py'} 1.0"
    logged = repr(str(site / KERNELS))[1:-1]  # The log doubles Windows' backslashes.
    assert any("[cache] data" in line and logged in line for line in cache_log)


@pytest.mark.slow
def test_the_four_commands_run_and_leave_the_package_alone(site, installed, tmp_path):
    before = files_in(site)
    assert not [path for path in before if {"results", "instances"} & set(path.parts)]
    (command,) = site.glob("*/evq.exe" if os.name == "nt" else "bin/evq")
    installed(command, "figures", "--only", "1", "--profile", "quick", "--output", "out")
    assert sorted(path.suffix for path in (tmp_path / "out/figures").iterdir()) == [".pdf", ".png"]

    installed("-m", "evq", "notebooks", mine := tmp_path / "Jo's $HOME `id` {x} fleet")
    assert (mine / "notebooks/00_tour.ipynb").exists()

    installed("-m", "evq", "compare", "--depth=1", "--budget=2", "--out=compared")
    assert list((tmp_path / "compared").glob("*.png"))

    tables = [f"--{name}={mine}/data/examples/{name}.csv" for name in ("vehicles", "trips")]
    installed("-m", "evq", "schedule", *tables, "--step=60", "--grid=33", f"--out={mine}/plan")
    assert pd.read_csv(mine / "plan/schedule.csv").groupby("start").power_kw.sum().max() == 33
    assert (mine / "plan/schedule.png").read_bytes().startswith(b"\x89PNG")
    assert files_in(site) == before
