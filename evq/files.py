"""Read text as people save it, and write files whole or not at all."""

import codecs
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from evq.errors import InputError, instance_of

__all__ = ["MAX_FILE_BYTES", "PathLike", "checked_path", "read_text", "write_text"]

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 200_000_000

_Result = TypeVar("_Result")
_PAUSES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Another script's code page gives runs of high bytes, and damaged UTF-8 keeps its pairs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x82\xac")


def checked_path(field: str, path: Any) -> Path:
    """Return `path` as a `Path`, with a leading ~ read as the home folder."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{field}: must be the path of a file or folder, got {path!r}")
    return Path(os.path.expanduser(text))


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark; failing that, Windows-1252."""
    if encoding is not None:
        instance_of("encoding", encoding, str)
    try:
        file = checked_path("path", path)
        size = file.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(f"{path}: {size:,} bytes is over the limit of {MAX_FILE_BYTES:,}")
        raw = _patiently(file.read_bytes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: is a workbook or an archive; save it as plain text")
    for candidate in [encoding] if encoding else _likely_encodings(raw):
        try:
            return raw.decode(candidate).lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
        except (LookupError, ValueError):
            raise InputError(f"encoding: {encoding!r} is unknown") from None
    raise InputError(
        f"{path}: the text encoding is not recognised; save the file as UTF-8, "
        "or for a table pass encoding, such as 'cp1251'"
    )


def _likely_encodings(raw: bytes) -> Iterator[str]:
    head = raw[:400]
    if marked := next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None):
        yield marked
    elif head.count(0) > len(head) // 4:
        yield "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        yield "utf-8"
        if not _NOT_WESTERN.search(raw):
            yield "cp1252"


def write_text(path: PathLike, text: str) -> None:
    """Replace the file in one step, so that an interruption leaves the old one.

    A link keeps pointing at the file, and the file keeps its permissions.
    """
    instance_of("text", text, str)
    target = Path(os.path.realpath(checked_path("path", path)))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            if target.is_file():
                shutil.copymode(target, draft)
            _patiently(lambda: draft.replace(target))
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _patiently(action: Callable[[], _Result]) -> _Result:
    """Try again for a moment. Windows denies access while another process reads or replaces."""
    for pause in _PAUSES:
        try:
            return action()
        except PermissionError:
            time.sleep(pause)
    return action()
