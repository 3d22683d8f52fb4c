"""Whatever befalls the compile cache, a kernel still gives its result."""

import errno

import numba
import pytest
from numba.core import caching

from evq.quantum.fast import compiling


def triple(x):
    return 3 * x


def loads_from_cache():
    """As a new process would, call a kernel for the first time."""
    kernel = compiling.compiled(triple)
    assert kernel(14) == 42
    return bool(kernel.stats.cache_hits)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def flip_a_bit(content):
    """In the kernel's name, since a place counted in bytes is harmless on some processors."""
    place = content.rindex(b"triple")
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-40], flip_a_bit])
def test_a_damaged_file_is_replaced(cache, files, damage):
    assert not loads_from_cache()
    (path,) = cache.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert not loads_from_cache()
    assert loads_from_cache()


def test_a_full_disk(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not loads_from_cache()
    assert not loads_from_cache()


def test_no_writable_folder(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert not loads_from_cache()
    assert not loads_from_cache()


def test_a_change_to_any_file_of_the_kernels_compiles_anew(monkeypatch):
    assert not loads_from_cache()
    assert loads_from_cache()
    monkeypatch.setattr(compiling, "_SOURCES", b"edited")
    assert not loads_from_cache()
