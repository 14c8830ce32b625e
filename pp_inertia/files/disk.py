"""Bytes and text from disk, within stated limits; and writes that happen whole or not at all."""

import errno
import io
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from pp_inertia.errors import InputError

PathLike = str | os.PathLike[str]

MOST_BYTES = 500_000_000
"""Of a file, and of a workbook once unpacked. More admits larger grids, and lets a wrong file fill the memory.

case9241pegase takes 5 MB.
"""
MOST_ROWS = 2_000_000
"""Of one table or sheet. It makes the same trade as MOST_BYTES, for rows that take few bytes in the file."""


def read_bytes(path: Path) -> bytes:
    """A whole file, which must be neither empty nor beyond the limit."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
            data = b"" if too_large else file.read(MOST_BYTES + 1)  # a pipe does not state its size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from error
    if too_large or len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB.")
    if not data.strip():
        raise InputError(f"{path} is empty.")
    return data


def is_workbook(data: bytes, path: Path) -> bool:
    """Return whether this is a zip archive, as a workbook is. One that unpacks beyond the limit is refused."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        return False
    if unpacked_bytes > MOST_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MOST_BYTES // 10**6} MB.")
    return True


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the file's text, which is UTF-8 unless `encoding` says otherwise."""
    try:
        text = data.decode(encoding or "utf-8-sig")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try a name such as cp1250.") from error
    except UnicodeDecodeError as error:
        raise _not_text(path, encoding, line=data.count(b"\n", 0, error.start) + 1) from error
    if "\0" in text:
        raise _not_text(path, encoding, line=text.count("\n", 0, text.index("\0")) + 1)
    return text.lstrip("\ufeff")


def _not_text(path: Path, encoding: str | None, line: int) -> InputError:
    if path.suffix.lower().startswith(".xls"):
        return InputError(f"{path} is an old, password-protected or damaged workbook. Save it as plain .xlsx.")
    return InputError(
        f"{path} is not {encoding or 'UTF-8'} text (line {line}). Save it as UTF-8, or name its code page with "
        "encoding (--encoding): cp1252 for Western Europe, cp1250 for Central Europe, cp1251 for Cyrillic, "
        'or utf-16 for Excel\'s "Unicode Text". Unpack a compressed file first.'
    )


def write_files(contents: Mapping[Path, bytes | Iterable[bytes]]) -> None:
    """Write every file beside its target, and only then move them all into place."""
    drafts: dict[Path, Path] = {}
    path = None
    try:
        for path, data in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise InputError(f"{path} is not a regular file. Name a file to write.")
            draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
            drafts[target] = draft
            _write_and_sync(draft, data)
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        disk_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, or write to another disk" if disk_full else "Check the folder, and close the file"
        raise InputError(f"{path} cannot be written: {error.strerror or error}. {remedy}.") from error
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def _write_and_sync(path: Path, data: bytes | Iterable[bytes]) -> None:
    chunks = [data] if isinstance(data, bytes) else data
    with path.open("xb") as file:
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())
