"""Stage 2: says which of our columns each header means, and in which unit."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pp_inertia.adapter.tables.columns import as_text
from pp_inertia.errors import InputError, listing, warn
from pp_inertia.files.sheets import vocabulary as words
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
    basis: str = ""
    """The time that a price is for, if that is no hour."""

    @property
    def factor(self) -> float:
        return self.column.units.get(self.unit, 1.0)


def option(header: object, ours: str) -> str:
    return f'--column "{" ".join(str(header).split())}={ours}"'


def renamed(header: object, renames: Renames) -> str | None:
    """What the user said that this header means."""
    if not renames:
        return None
    if not isinstance(renames, Mapping) or not all(isinstance(ours, str) for ours in renames.values()):
        raise InputError(f'columns must be a dict such as {{"Their header": "owner"}}, not {renames!r}.')
    plain = {" ".join(str(theirs).casefold().split()): ours for theirs, ours in renames.items()}
    return plain.get(" ".join((as_text(header) or "").casefold().split()))


def meaning(header: object, columns: Sequence[Column]) -> Meaning | None:
    key, basis = squash(header), ""
    if timed := re.fullmatch(rf"(.*(?:ws|vas|j)){words.OTHER_TIMES}", key):
        key, basis = timed[1], timed[2]
    for column in columns if key else ():
        if key == squash(column.name):
            return Meaning(
                column, next((u for u, f in column.units.items() if f == 1 and key.endswith(u)), ""), basis=basis
            )
    for column in columns if key else ():
        if re.fullmatch(column.words if column.bare is None else column.bare, key):
            return Meaning(column)
        for at in range(len(key)):
            if key[at:] in column.units and re.fullmatch(column.words, key[:at]):
                return Meaning(column, key[at:], basis=basis)
    return next((Meaning(column, weak=True) for column in columns if key and re.fullmatch(column.weak, key)), None)


def unit_in(header: object) -> str:
    """The unit in which a header ends, whether or not a column takes it."""
    text = str(header or "")
    tails = (squash(text[cut.start() :]) for cut in re.finditer(r"^|[\s_(\[]", text))
    return next(
        (re.sub(rf"^in|(?<=s){words.OTHER_TIMES}$", "", tail) for tail in tails if words.ANY_UNIT.fullmatch(tail)), ""
    )


def scorer(columns: Sequence[Column], renames: Renames) -> Any:
    @cache
    def name(cell: str) -> str | None:
        found = meaning(renamed(cell, renames) or cell, columns)
        return (
            found.column.name
            if found
            else "?"
            if unit_in(cell) and squash(cell) != unit_in(cell) and not is_number(cell)
            else None
        )

    def score(cells: list[Any]) -> int:
        names = {name(cell) for cell in cells if isinstance(cell, str)} - {None}
        return len(names) if len(names) > 1 or (len(cells) == 1 and names == {"unit"}) else 0

    return score


def name_columns(cells: Cells, columns: Sequence[Column], renames: Renames) -> tuple[dict[int, Meaning], list[int]]:
    """The meaning of each column that has one, and the columns that are neither understood nor to be ignored."""
    found, told, exported = {}, set(), set(words.RESULT_COLUMNS) <= set(cells.header)
    for at, (header, unit) in enumerate(zip(cells.header, cells.units, strict=True)):
        ours = renamed(header or f"column {at + 1}", renames)
        if ours == IGNORE or (exported and header in (*words.RESULT_COLUMNS, "offer")):
            told.add(at)
        elif ours and (given := meaning(ours, columns)):
            found[at] = _as_told(cells, at, ours, given)
            told.add(at)
        elif (
            ours
            and not meaning(ours, (*words.OFFERS, *words.RESPONSE, *words.EVENTS, *words.UNITS))
            and columns is not words.UNITS
        ):
            takes = ", ".join(column.name for column in columns if column.kind != "ignored")
            raise InputError(f"{cells.source}: {option(header, ours)} names none of our columns: {takes}, or {IGNORE}.")
        elif read := _as_written(cells, header, unit, columns):
            found[at] = read
    for name in {read.column.name for read in found.values()}:
        twins = [at for at, read in found.items() if read.column.name == name]
        rank = {
            at: 0 if at in told and name == "name" else 2 if found[at].weak and at not in told else 1 for at in twins
        }
        best = [at for at in twins if rank[at] == min(rank.values())]
        if len(best) > 1 and not (name == "name" and found[best[0]].weak and columns is not words.UNITS):
            raise InputError(
                f"{cells.source}: the columns {listing(repr(cells.header[at]) for at in best)} all mean {name}. Keep "
                f"one, or pass {' or '.join(option(cells.header[at], IGNORE) for at in best)}."
            )
        found = {at: read for at, read in found.items() if at == best[0] or at not in twins}
    unknown = [at for at in range(len(cells.header)) if at not in found and at not in told]
    return found, [at for at in unknown if any(cell is not None for cell in cells.column(at))]


def _as_written(cells: Cells, header: Any, unit: Any, columns: Sequence[Column]) -> Meaning | None:
    alone = meaning(header, columns)
    if unit is None or (alone and not alone.column.numeric):
        return alone
    if alone and alone.unit:
        other = meaning(f"{alone.column.name.partition('_')[0]} {unit}", [replace(alone.column, words=".*?", bare="")])
        if squash(unit) and (other is None or other.factor != alone.factor):
            raise InputError(f"{cells.source}: the column {header!r} has the unit {unit!r} too. Keep the right one.")
        return alone
    return meaning(f"{header} {unit}", columns)


def _as_told(cells: Cells, at: int, ours: str, given: Meaning) -> Meaning:
    """A unit in the header still counts, unless `ours` brings its own as in 'capacity (GWs)'."""
    column, theirs = given.column, unit_in(f"{cells.header[at]} {cells.units[at] or ''}")
    if not theirs or not column.numeric or (given.unit and ours != column.name):
        return given
    if theirs not in column.units:
        warn(
            [f"{cells.source}: {cells.header[at]!r} is read as {column.unit}, although its header gives another unit."]
        )
    return replace(given, unit=theirs) if theirs in column.units else given


def check_unknown(cells: Cells, columns: Sequence[Column], found: Mapping[int, Meaning], unknown: list[int]) -> None:
    """Refuses a column that could change an award or a payment, and points out the others."""
    have = {read.column.name: at for at, read in found.items()}
    absent = [column for column in columns if column.name not in have and column.kind != "ignored"]
    complete = {"capacity_mw", "price_per_mw"} <= {name.rstrip("s") for name in have} and any(
        name.startswith("bus") for name in have
    )
    lacks_only_owners = complete and "owner" not in have
    for at in unknown:
        header, values = cells.header[at] or f"column {at + 1}", [cell for cell in cells.column(at) if cell is not None]
        key, unit, start = (
            squash(header),
            unit_in(f"{header} {cells.units[at] or ''}"),
            f"{cells.source}: the column {header!r}",
        )
        ignore, harmless = option(header, IGNORE), words.HARMLESS.fullmatch(key)
        if gone := [cell for cell in values if re.search(rf"\b({words.GONE})\b", str(cell).casefold())]:
            row = cells.rows[cells.column(at).index(gone[0])][0]
            raise InputError(
                f"{start} says {gone[0]!r} in row {row}. Delete the row or set it inactive, or pass {ignore}."
            )
        if words.COUNT.fullmatch(key) and any(str(cell) != "1" for cell in values):
            raise InputError(f"{start} may multiply its rows. Give each row's whole amount, and pass {ignore}.")
        for other in (other for other, read in found.items() if unit in read.column.units and not read.unit):
            name = found[other].column.name
            raise InputError(
                f"{start} has the unit of {name}, and {cells.header[other]!r} has its name. Pass {ignore}, or "
                f"{option(header, name)} {option(cells.header[other], IGNORE)}."
            )
        close = difflib.get_close_matches(key, [squash(column.name) for column in absent], n=1, cutoff=0.75)
        for column in (column for column in absent if not harmless and [squash(column.name)] == close):
            if fits(column, unit, values) or header == column.name[:-1]:
                doubt = f"If it is in {column.unit}: " * (not fits(column, unit, values))
                raise InputError(
                    f"{start} is not known. {doubt}Rename it to {column.name}, or pass "
                    f"{option(header, column.name)} or {ignore}."
                )
        # A ditto mark or a blank repeats a value too.
        repeats = len({str(cell).casefold() for cell in values} - words.DITTO) < len(cells.rows)
        label = not unit and not harmless and not all(str(cell).casefold() in words.FLAGS for cell in values)
        if lacks_only_owners and repeats and label:
            raise InputError(
                f"{start} repeats its values, and no column names the owners. Rows of one owner must not compete: "
                f"pass {option(header, 'owner')} if it does, and {ignore} if not."
            )


def fits(column: Column, unit: str, values: list[Any]) -> bool:
    if column.kind == "flag":
        return all(str(cell).casefold() in words.FLAGS for cell in values)
    if not column.numeric:
        return not unit
    return (not unit or unit in column.units) and 2 * sum(map(is_number, values)) > len(values)


def missing(cells: Cells, column: Column, unknown: list[int]) -> InputError:
    """Suggests only the columns whose values and unit fit."""
    units = {at: unit_in(f"{cells.header[at]} {cells.units[at] or ''}") for at in unknown}
    fitting = [at for at in unknown if fits(column, units[at], [cell for cell in cells.column(at) if cell is not None])]
    # A price in a currency alone may be for the whole offer, and a count or a label is no amount.
    fitting = [
        at
        for at in fitting
        if units[at]
        or not (
            words.HARMLESS.fullmatch(squash(cells.header[at]))
            or words.currencies(cells.header[at])
            or re.search("total|gesamt|min|no$|id$", squash(cells.header[at]))
        )
    ]
    fitting = [at for at in fitting if units[at]] or fitting
    options = " or ".join(option(cells.header[at] or f"column {at + 1}", column.name) for at in fitting[:4])
    other = listing(repr(cells.header[at]) for at in unknown if units[at] and at not in fitting)
    return InputError(
        f"{cells.source} has no column {column.name}{f', in {column.unit}' * bool(column.unit)}. "
        + (f"Add it, or if one of yours is that, pass {options}." if options else "Add it.")
        + f" {other} has another unit, and needs converting." * bool(other and column.unit and not options)
    )
