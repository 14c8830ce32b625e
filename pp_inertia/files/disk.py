"""Bytes and text from disk, within stated limits; and writes that happen whole or not at all."""

import codecs
import errno
import io
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from pp_inertia.errors import InputError, warn

PathLike = str | os.PathLike[str]

MOST_BYTES = 500_000_000
"""Of a file, and of a workbook once unpacked. More admits larger grids, and lets a wrong file fill the memory.

case9241pegase takes 5 MB.
"""
MOST_ROWS = 2_000_000
"""Of one table or sheet. It makes the same trade as MOST_BYTES, for rows that take few bytes in the file."""
_SAMPLE_BYTES = 200
"""How much of a file is searched for the zero bytes of UTF-16. A longer sample is surer, and slower."""
_ZERO_SHARE = 0.2
"""A sample with more zero bytes than this may be UTF-16. A lower share admits more non-Latin text, and binary data."""
_ZERO_BIAS = 4
"""How many times more zeros one byte of the pairs must hold than the other. It makes the same trade as _ZERO_SHARE."""

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"
_UTF8_ACCENTED_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")
_NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]{4}")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """Whether this is an xlsx file, whatever its name. Other packed and binary formats are refused."""
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx.")
    if data.startswith(_GZIP_SIGNATURE):
        raise InputError(f"{path} is compressed. Unpack it first.")
    if not data.startswith(_ZIP_SIGNATURE):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is a truncated or damaged workbook. Save or copy it again.") from error
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(f"{path} is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx.")
    if sum(member.file_size for member in members) > MOST_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MOST_BYTES // 10**6} MB.")
    return True


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text by its byte-order mark, or else as `encoding`, UTF-16, UTF-8 or Windows-1252, in that order."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        encoding = _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try a name such as cp1250.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{path} is not valid {encoding} text; it may be truncated. Save it again as UTF-8."
            ) from error
        text = _decode_cp1252(data, path)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path} is not a text file: its line {line} has a zero byte.")
    return text.lstrip("\ufeff")


def _unmarked_utf16(data: bytes) -> str | None:
    """The kind of UTF-16 that the data look like, if any. In Latin text, every second byte is then zero."""
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= _ZERO_SHARE * len(sample):
        return None
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if odd_zeros > _ZERO_BIAS * even_zeros:
        return "utf-16-le"
    if even_zeros > _ZERO_BIAS * odd_zeros:
        return "utf-16-be"
    return None


def _decode_cp1252(data: bytes, path: Path) -> str:
    """A code page is not marked in the file. Runs of accented letters show that it is not the Western one."""
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:  # no text at all, which the caller reports
        return text
    if _UTF8_ACCENTED_LETTER.search(data):
        raise InputError(f"{path} is UTF-8 with stray bytes of another encoding. Save it again as UTF-8.")
    if "\ufffd" in text or _NON_ASCII_RUN.search(text):
        raise InputError(
            f"{path} is neither UTF-8 nor Western Windows text. "
            "Save it as UTF-8, or name its code page with encoding (--encoding), such as cp1251."
        )
    warn([f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, set encoding (--encoding)."])
    return text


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
