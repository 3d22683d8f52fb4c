import pytest

from evqlab.programs import read_program


@pytest.fixture
def read(tmp_path):
    """Save a text or bytes under a name, and read it as a program."""

    def saved_and_read(content, name="model.lp", **keywords):
        (file := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_program(file, **keywords)

    return saved_and_read
