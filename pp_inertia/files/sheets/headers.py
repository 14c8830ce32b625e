"""Stage 2: says which of our columns each header means, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.errors import InputError, listing, warn
from pp_inertia.files.sheets import vocabulary as words
from pp_inertia.files.sheets.cells import Score
from pp_inertia.files.sheets.layout import Cells
from pp_inertia.files.sheets.numbers import is_number
from pp_inertia.files.sheets.vocabulary import Column, squash

IGNORE = "ignore"
Renames = Mapping[str, str] | None


@dataclass(frozen=True)
class Meaning:
    column: Column
    unit: str = ""
    """One of the column's units, or none if the sheet gives none."""
    weak: bool = False
    """Whether it counts only if no other header means this column."""
    basis: str = ""
    """The time that a price is for, if that is no hour."""

    @property
    def factor(self) -> float:
        return self.column.units.get(self.unit, 1.0)


def option(header: object, ours: str) -> str:
    """The command-line option that says what a header means."""
    return f'--column "{_single_spaced(str(header))}={ours}"'


def _single_spaced(text: str) -> str:
    return " ".join(text.split())


def renamed(header: object, renames: Renames) -> str | None:
    """What the user said that this header means."""
    if not renames:
        return None
    if not isinstance(renames, Mapping) or not all(isinstance(ours, str) for ours in renames.values()):
        raise InputError(f'columns must be a dict such as {{"Their header": "owner"}}, not {renames!r}.')
    plain = {_single_spaced(str(theirs).casefold()): ours for theirs, ours in renames.items()}
    return plain.get(_single_spaced((as_text(header) or "").casefold()))


def without_basis(key: str) -> tuple[str, str]:
    """A squashed price's unit without the time that it is for, and that time unless it is an hour."""
    timed = re.fullmatch(rf"(.*per[kmg](?:w|ws|vas|j)){words.OTHER_TIMES}", key)
    return (timed[1], timed[2]) if timed else (key, "")


def meaning(header: object, columns: Sequence[Column]) -> Meaning | None:
    """The column that a header means: by our name, or else by everyday words, or else by weak ones."""
    key = squash(header)
    if not key:
        return None
    key, basis = without_basis(key)
    for column in columns:
        if key == squash(column.name):
            own_units = (unit for unit, factor in column.units.items() if factor == 1 and key.endswith(unit))
            return Meaning(column, next(own_units, ""), basis=basis)
    for column in columns:
        if re.fullmatch(column.words if column.bare is None else column.bare, key):
            return Meaning(column)
        for at in range(len(key)):
            if key[at:] in column.units and re.fullmatch(column.words, key[:at]):
                return Meaning(column, key[at:], basis=basis)
    for column in columns:
        if re.fullmatch(column.weak, key):
            return Meaning(column, weak=True)
    return None


def unit_in(header: object) -> str:
    """The unit in which a header ends, whether or not a column takes it."""
    text = str(header or "")
    for cut in re.finditer(r"^|[\s_(\[]", text):
        tail = squash(text[cut.start() :])
        if words.ANY_UNIT.fullmatch(tail):
            return re.sub(rf"^in|(?<=[sw]){words.OTHER_TIMES}$", "", tail)
    return ""


def scorer(columns: Sequence[Column], renames: Renames) -> Score:
    """Scores a row by how many different columns it names. All unknown headers with a unit count as one."""

    @cache
    def name(cell: str) -> str | None:
        if found := meaning(renamed(cell, renames) or cell, columns):
            return found.column.name
        unit = unit_in(cell)
        if unit and squash(cell) != unit and not is_number(cell):
            return "unknown"
        return None

    def score(cells: list[Any]) -> int:
        names = {name(cell) for cell in cells if isinstance(cell, str)} - {None}
        list_of_trips = len(cells) == 1 and names == {"unit"}
        return len(names) if len(names) > 1 or list_of_trips else 0

    return score


def name_columns(cells: Cells, columns: Sequence[Column], renames: Renames) -> tuple[dict[int, Meaning], list[int]]:
    """The meaning of each column that has one, and the columns that are neither understood nor to be ignored."""
    found: dict[int, Meaning] = {}
    settled: set[int] = set()  # by the user, or as the results in an export
    exported = set(words.RESULT_COLUMNS) <= set(cells.header)
    for at, header in enumerate(cells.header):
        ours = renamed(cells.column_name(at), renames)
        if ours == IGNORE or (exported and header in (*words.RESULT_COLUMNS, *words.FURTHER_RESULT_COLUMNS)):
            settled.add(at)
        elif ours and (given := meaning(ours, columns)):
            found[at] = _as_renamed(cells, at, ours, given)
            settled.add(at)
        elif ours and not _may_be_for_another_sheet(ours, columns):
            raise InputError(
                f"{cells.source}: {option(header, ours)} names none of our columns: {names_of(columns)}, or {IGNORE}."
            )
        elif written := _as_written(cells, at, columns):
            found[at] = written
    found = _one_for_each_column(cells, columns, found, settled)
    unknown = [at for at in range(len(cells.header)) if at not in found and at not in settled and cells.filled(at)]
    return found, unknown


def names_of(columns: Sequence[Column]) -> str:
    return ", ".join(column.name for column in columns if column.kind != "ignored")


def _may_be_for_another_sheet(ours: str, columns: Sequence[Column]) -> bool:
    """One set of renames serves all sheets of a command."""
    every_column = (*words.OFFERS, *words.RESPONSE, *words.CURTAILMENT, *words.COMMITMENT, *words.EVENTS, *words.UNITS)
    return columns is words.UNITS or meaning(ours, every_column) is not None


def _one_for_each_column(
    cells: Cells, columns: Sequence[Column], found: dict[int, Meaning], settled: set[int]
) -> dict[int, Meaning]:
    """Of headers that mean the same, a weak one gives way. So does any to the one that the user calls the name."""
    kept = set()
    for name in dict.fromkeys(meant.column.name for meant in found.values()):
        rivals = [at for at, meant in found.items() if meant.column.name == name]
        chosen = [at for at in rivals if at in settled and name == "name"]
        strong = [at for at in rivals if at in settled or not found[at].weak]
        best = chosen or strong or rivals
        any_will_do = name == "name" and found[best[0]].weak and columns is not words.UNITS
        if len(best) > 1 and not any_will_do:
            headers = listing(repr(cells.header[at]) for at in best)
            choices = " or ".join(option(cells.header[at], IGNORE) for at in best)
            raise InputError(f"{cells.source}: the columns {headers} all mean {name}. Keep one, or pass {choices}.")
        kept.add(best[0])
    return {at: meant for at, meant in found.items() if at in kept}


def _as_written(cells: Cells, at: int, columns: Sequence[Column]) -> Meaning | None:
    """By the header, and by its cell in a row of units."""
    header = cells.header[at]
    unit = cells.units[at]
    alone = meaning(header, columns)
    if unit is None or (alone and not alone.column.numeric):
        return alone
    if alone is None or not alone.unit:
        return meaning(f"{header} {unit}", columns)
    stem = alone.column.name.partition("_")[0]
    with_any_words = replace(alone.column, words=".*?", bare="")
    by_unit_row = meaning(f"{stem} {unit}", [with_any_words])
    if squash(unit) and (by_unit_row is None or by_unit_row.factor != alone.factor):
        raise InputError(f"{cells.source}: the column {header!r} has the unit {unit!r} too. Keep the right one.")
    return alone


def _as_renamed(cells: Cells, at: int, ours: str, given: Meaning) -> Meaning:
    """A unit in the header still counts, unless `ours` brings its own as in 'capacity (GWs)'."""
    column = given.column
    their_unit = unit_in(cells.header_with_unit(at))
    if column.kind == "money" and not given.basis:
        given = replace(given, basis=without_basis(squash(cells.header_with_unit(at)))[1])
    if not their_unit or not column.numeric or (given.unit and ours != column.name):
        return given
    if their_unit in column.units:
        return replace(given, unit=their_unit)
    warn([f"{cells.source}: {cells.header[at]!r} is read as {column.unit}, although its header gives another unit."])
    return given
