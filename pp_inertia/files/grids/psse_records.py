"""The records of PSS/E's raw files, versions 32 to 35, by section."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from pp_inertia.errors import InputError

_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(,|/|)""")
SECTIONS = re.split(
    ", ",
    "bus, load, fixed shunt, generator, branch, switching device, transformer, area, two-terminal DC, VSC DC, "
    "impedance correction, multi-terminal DC, multi-section line, zone, transfer, owner, FACTS, switched shunt, GNE, "
    "induction machine",
)


@dataclass(frozen=True)
class Record:
    """One line. Fields that are blank or left off the end take their defaults."""

    where: str
    fields: list[str]

    def text(self, at: int, default: str = "") -> str:
        return (self.fields[at].strip() if at < len(self.fields) else "") or default

    def number(self, at: int, default: float | None = 0.0) -> float:
        try:
            value = float(self.text(at).upper().replace("D", "E") or default)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            value = math.nan
        if not abs(value) < 1e30:
            raise InputError(f"{self.where}: field {at + 1} must be a number, not {self.text(at)!r}. Mend the record.")
        return value


def split_fields(line: str) -> tuple[list[str], bool]:
    """Fields between commas or blanks, and whether a slash ends them."""
    fields, at, line = [], 0, line.rstrip()
    while at < len(line) and (match := _FIELD.match(line, at)):
        text = next(part for part in match.groups() if part is not None)
        if text or match[4] != "/" or match[3] is None:
            fields.append(text)
        if match[4] == "/":
            return fields, True
        at = match.end()
    return fields, False


def read_sections(text: str, path: Path) -> tuple[Record, dict[str, list[list[Record]]]]:
    """The header, and for each section its elements, some of which take several lines."""
    lines = [
        (at, line) for at, line in enumerate(text.rstrip("\x1a\r\n").splitlines(), start=1) if not line.startswith("@!")
    ]
    records = [Record(f"{path.name} line {at}", split_fields(line)[0]) for at, line in lines]
    header, rest = records[0] if records else Record(path.name, []), [record for record in records[3:] if record.fields]
    version = header.text(2)
    if header.text(0, "0") != "0" or version not in ("32", "33", "34", "35"):
        found = "adds to another case" if header.text(0) == "1" else f"gives the version {version or 'nowhere'!r}"
        raise InputError(
            f"{path} is no whole PSS/E case of version 32 to 35: its first line {found}. Save it again as one."
        )
    names = [name for name in SECTIONS if name != "switching device" or version >= "34"]
    if version >= "34" and rest and not re.fullmatch(r"[1-9]\d*", rest[0].text(0)):
        names.insert(0, "system-wide")
    sections, at = {name: list[list[Record]]() for name in (*SECTIONS, "system-wide")}, 0
    for name in names:
        while at < len(rest) and rest[at].fields != ["0"] and rest[at].fields != ["Q"]:
            sections[name].append(element := rest[at : at + _lines(name, rest[at])])
            at += len(element)
        if at == len(rest) and (sections[name] or names.index(name) <= names.index("switched shunt")):
            raise InputError(f"{path} ends within its {name} data, so it is truncated. Save or copy it again.")
        if at == len(rest) or rest[at].fields == ["Q"]:
            break
        at += 1
    return header, sections


def _lines(section: str, first: Record) -> int:
    if section == "transformer":
        return 5 if first.number(2) else 4
    if section == "multi-terminal DC":
        return 1 + int(sum(abs(first.number(at)) for at in (1, 2, 3)))
    return 3 if section in ("two-terminal DC", "VSC DC") else 1
