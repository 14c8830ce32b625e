"""The records of PSS/E's raw files, versions 29 to 35, by section."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from pp_inertia.errors import InputError

_APOSTROPHE = r"'(?=[^\W\d]|\s{0,40}'\s{0,40},|\s[^\W\d][^',/]{0,40}'\s{0,40},)"
"""Within a name: before a letter, or before the rest of the name and the quote that does end the field."""
_QUOTED = rf"""'(?P<name>(?:[^',]|{_APOSTROPHE}){{0,60}})'|'(?P<single>[^']*)'|"(?P<double>[^"]*)\""""
_FIELD = re.compile(rf"\s*(?:{_QUOTED}|(?P<bare>[^\s,/]*))\s*(?P<end>,|/|)")
_VERSIONS = range(29, 36)
_VERSION_IN_COMMENT = re.compile(r"(?:PSS\S{1,6}E|RAW)[- ]?(\d\d)\b", re.IGNORECASE)
_OLD_BUS_FIELDS = 11
"""Up to version 30, whose first line need not give the version."""
_DEFAULT_BASE_MVA = 100.0
_TITLE_LINES = 2
_LARGEST_NUMBER = 1e30
"""A field of this size or more is damaged. The bound is far above any real value, and its square is still finite."""
_END_OF_SECTION = ("0",)
_END_OF_DATA = ("Q",)
SECTIONS = (
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "branch",
    "switching device",
    "transformer",
    "area",
    "two-terminal DC",
    "VSC DC",
    "impedance correction",
    "multi-terminal DC",
    "multi-section line",
    "zone",
    "transfer",
    "owner",
    "FACTS",
    "switched shunt",
    "GNE",
    "induction machine",
)
"""In the order of the file."""
_SINCE_VERSION_31 = ("fixed shunt", "switching device")
_OPTIONAL_SECTIONS = ("GNE", "induction machine")
"""A whole file may end before these."""


@dataclass(frozen=True)
class Record:
    """One line, with its fields counted from 0. Fields that are blank or left off the end take their defaults."""

    where: str
    fields: list[str]
    line: int = 0
    names: Sequence[str] = ()
    """Of the fields, where the file has them."""

    def text(self, field: int, default: str = "") -> str:
        if field >= len(self.fields):
            return default
        return self.fields[field].strip() or default

    def number(self, field: int, default: float | None = 0.0) -> float:
        """With None as the default, the field must be given."""
        text = self.text(field)
        if not text and default is not None:
            return float(default)
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST_NUMBER:
            name = self.names[field] if field < len(self.names) else field + 1
            raise InputError(f"{self.where}: field {name} must be a number, not {text!r}. Mend the record.")
        return value

    def complex_number(self, field: int) -> complex:
        """From this field and the next."""
        return complex(self.number(field), self.number(field + 1))

    def status(self, field: int) -> bool:
        """Whether the field says 'in service', as a blank does."""
        return self.number(field, 1) > 0


Sections = dict[str, list[list[Record]]]
"""For each section its elements, some of which take several lines."""


class Case(NamedTuple):
    header: Record
    version: int
    sections: Sections
    last_lines: dict[str, int]
    """The number of the line that ends each section."""

    @property
    def base_mva(self) -> float:
        return self.header.number(1) or _DEFAULT_BASE_MVA


def lines_of(text: str) -> list[str]:
    """Only the ends of lines part them, and no other control character."""
    return re.split(r"\r\n|\r|\n", text.rstrip("\x1a\r\n"))


def split_fields(line: str) -> tuple[list[str], bool]:
    """Fields between commas or blanks, and whether a slash ends them."""
    line = line.rstrip()
    fields = []
    for match in _FIELD.finditer(line):
        if match.start() == len(line):
            break
        ended = match["end"] == "/"
        only_slash = ended and match["bare"] == ""
        if not only_slash:
            fields.append(match["name"] or match["single"] or match["double"] or match["bare"] or "")
        if ended:
            return fields, True
    return fields, False


def with_fields(line: str, values: Mapping[int, str]) -> str:
    """Return a line with other values in these fields. Everything else in it stays, and fields are added if need be."""
    spans = [match.span("bare") for match in _FIELD.finditer(line)][: len(split_fields(line)[0])]
    ends = [match.start("end") for match in _FIELD.finditer(line)]
    added = "".join(f",{values.get(field, '')}" for field in range(len(spans), max(values) + 1))
    line = line[: ends[len(spans) - 1]].rstrip() + added + line[ends[len(spans) - 1] :] if added else line
    for field in sorted(filter(len(spans).__gt__, values), reverse=True):
        line = line[: spans[field][0]] + values[field] + line[spans[field][1] :]
    return line


def read_case(text: str, path: Path) -> Case:
    lines = [(number, line) for number, line in enumerate(lines_of(text), start=1) if not line.startswith("@!")]
    records = [Record(f"{path.name} line {number}", split_fields(line)[0], number) for number, line in lines]
    if not records or not records[0].fields:
        raise InputError(f"{path.name} line 1: this is no first line of a PSS/E case. Check that it is a raw file.")
    header = records[0]
    titles = len(list(takewhile(lambda record: not _is_bus(record), records[1 : 1 + _TITLE_LINES])))
    body = [record for record in records[1 + titles :] if record.fields]
    version = _checked_version(header, lines[0][1], body)

    sections: Sections = {name: [] for name in (*SECTIONS, "system-wide")}
    last_lines = {}
    position = 0
    for name in _section_order(version, body):
        while position < len(body) and tuple(body[position].fields) not in (_END_OF_SECTION, _END_OF_DATA):
            element = body[position : position + _line_count(name, body[position])]
            sections[name].append(element)
            position += len(element)
        file_ended = position == len(body)
        if file_ended and (sections[name] or name not in _OPTIONAL_SECTIONS):
            raise InputError(
                f"{records[-1].where}: the file ends within its {name} data, so it is truncated. Save or copy it again."
            )
        if not file_ended:
            last_lines[name] = body[position].line
        if file_ended or tuple(body[position].fields) == _END_OF_DATA:
            break
        position += 1
    return Case(header, version, sections, last_lines)


def _is_bus(record: Record) -> bool:
    """Whether it begins with a bus's number, name, base voltage and type, as no title does."""
    return bool(re.fullmatch(r"\d+ [\d.]+ -?[1-4]", f"{record.text(0)} {record.text(2)} {record.text(3)}"))


def _checked_version(header: Record, first_line: str, body: list[Record]) -> int:
    """Version 29 and 30 may name theirs only in a comment, or show it only by their records."""
    if header.text(0, "0") == "1":
        raise InputError(f"{header.where}: this file adds to another case. Save the whole case as a raw file.")
    version = header.text(2)
    if not version and (comment := _VERSION_IN_COMMENT.search(first_line)):
        version = comment[1]
    if not version and body and len(body[0].fields) == _OLD_BUS_FIELDS and body[0].text(7).isdecimal():
        version = "30"
    if header.text(0, "0") == "0" and version in map(str, _VERSIONS):
        return int(version)
    raise InputError(
        f"{header.where}: this is no PSS/E case of version 29 to 35, as it gives the version {version or 'nowhere'!r}. "
        "Save it again as one."
    )


def _section_order(version: int, body: list[Record]) -> list[str]:
    """Version 31 brings fixed shunts; 34 switching devices, and system-wide data that may come before the first bus."""
    if version <= 30:
        order = [name for name in SECTIONS[: SECTIONS.index("FACTS") + 1] if name not in _SINCE_VERSION_31]
        order.insert(order.index("VSC DC") + 1, "switched shunt")
        return order
    if version < 34:
        return [name for name in SECTIONS if name != "switching device"]
    if body and not re.fullmatch(r"[1-9]\d*", body[0].text(0)):
        return ["system-wide", *SECTIONS]
    return list(SECTIONS)


def _line_count(section: str, first: Record) -> int:
    """Of the element that starts with this record."""
    if section == "transformer":
        third_bus = first.number(2)
        return 5 if third_bus else 4
    if section == "multi-terminal DC":  # a line for each converter, DC bus and DC link
        return 1 + int(sum(abs(first.number(field)) for field in (1, 2, 3)))
    if section in ("two-terminal DC", "VSC DC"):
        return 3
    return 1
