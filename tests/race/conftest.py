import pytest

import evqlab


@pytest.fixture(scope="session")
def runs_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("races")


@pytest.fixture
def race(runs_folder):
    """`evqlab.race` in this process, with one table for all tests, so that they share runs."""

    def quick(*arguments, **keywords):
        return evqlab.race(*arguments, **{"output": runs_folder, "workers": 1, **keywords})

    return quick
