"""PSS/E's rawx files, which are JSON. Their rows become the records of a raw file of version 35."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.grids.psse_records import SECTIONS, Case, Record, Sections

VERSION = 35


def _ratings(prefix: str) -> str:
    return " ".join(f"{prefix}{number}" for number in range(1, 13))


def _winding(number: int) -> str:
    control = "cod# cont# node# rma# rmi# vma# vmi# ntp# tab#"
    return f"windv# nomv# ang# {_ratings('wdg#rate')} {control}".replace("#", str(number))


_LAYOUTS = {
    "bus": ("bus", "ibus name baskv ide area zone owner vm va"),
    "load": ("load", "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm"),
    "fixshunt": ("fixed shunt", "ibus shntid stat gl bl"),
    "generator": (
        "generator",
        "ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb baslod "
        "o1 f1 o2 f2 o3 f3 o4 f4 wmod wpf",
    ),
    "acline": ("branch", f"ibus jbus ckt rpu xpu bpu name {_ratings('rate')} gi bi gj bj stat"),
    "sysswd": ("switching device", f"ibus jbus ckt xpu {_ratings('rate')} stat"),
    "transformer": (
        "transformer",
        "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *map(_winding, (1, 2, 3)),
    ),
    "twotermdc": (
        "two-terminal DC",
        "name mdc rdc setvl vschd vcmod rcomp",
        *("ip# nb# anmx# anmn# rc# xc#".replace("#", end) for end in "ri"),
    ),
    "vscdc": (
        "VSC DC",
        "name mdc rdc",
        *("ibus# type# mode# dcset# acset# aloss# bloss# minloss#".replace("#", end) for end in "12"),
    ),
    "impcor": ("impedance correction", "itable tap refact imfact"),
    "ntermdc": ("multi-terminal DC", "name nconv ndcbs ndcln mdc vconv vcmod vconvn"),
    "facts": (
        "FACTS",
        "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2",
    ),
    "swshunt": ("switched shunt", "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit"),
    "gne": ("GNE", "name"),
    "indmach": ("induction machine", "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset"),
}
"""By table: its section, and the fields of each line of an element."""
_HEADER = "ic sbase rev xfrrat nxfrat basfrq"
_DC_CONVERTER = "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl"
_SYNONYMS = {("ntermdcconv", "n"): "nbrdg"}
"""By table and field. Some programs write the name that the field has in a raw file."""


class _Row:
    def __init__(self, where: str, cells: dict[str, Any]) -> None:
        self._where = where
        self._cells = cells

    def text(self, field: str) -> str:
        cell = self._cells.get(field)
        return "" if cell is None else str(cell)

    def record(self, fields: str) -> Record:
        return Record(self._where, [self.text(field) for field in fields.split()], names=fields.split())


def read_rawx(text: str, path: Path) -> Case:
    network = _network(text, path)
    sections: Sections = {name: [] for name in SECTIONS}
    for table, (section, *lines) in _LAYOUTS.items():
        sections[section] = [[row.record(fields) for fields in lines] for row in _rows(network, table, path)]
    for element in sections["transformer"]:
        if not element[0].number(2):
            element.pop()
    converters = defaultdict(list)
    for row in _rows(network, "ntermdcconv", path):
        converters[row.text("name").strip()].append(row.record(_DC_CONVERTER))
    for element in sections["multi-terminal DC"]:
        element += converters[element[0].text(0)]
    sections["impedance correction"] = _by_table(sections["impedance correction"])
    header = next((row.record(_HEADER) for row in _rows(network, "caseid", path)), Record(path.name, []))
    if header.number(0):
        raise InputError(f"{header.where}: this file adds to another case. Save the whole case.")
    return Case(header, VERSION, sections, {})


def _network(text: str, path: Path) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"{path.name} line {line}: this is no JSON ({error}). Save or copy it again.") from error
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict):
        raise InputError(f"{path.name} line 1: the file has no entry 'network'. Check that it is a rawx file.")
    return network


def _rows(network: dict[str, Any], name: str, path: Path) -> list[_Row]:
    table = network.get(name, {"fields": []})
    fields, data = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
    if not (isinstance(fields, list) and isinstance(data, list)):
        raise InputError(f"{path.name} table {name}: it needs the lists 'fields' and 'data'. Save the file again.")
    names = [str(field).lower() for field in fields]
    names = [_SYNONYMS.get((name, field), field) for field in names]
    rows = []
    for number, cells in enumerate(data if not data or isinstance(data[0], list) else [data], start=1):
        where = f"{path.name} table {name} row {number}"
        if not isinstance(cells, list) or len(cells) > len(names):
            raise InputError(f"{where}: this is no list with a value for each of the table's fields. Mend it.")
        rows.append(_Row(where, dict(zip(names, cells, strict=False))))
    return rows


def _by_table(points: list[list[Record]]) -> list[list[Record]]:
    """A rawx file has a row for each point of a correction table, and a raw file a record for each table."""
    tables: dict[int, Record] = {}
    for (point,) in points:
        number = int(point.number(0, None))
        tables.setdefault(number, Record(point.where, [str(number)])).fields.extend(point.fields[1:])
    return [[record] for record in tables.values()]
