"""Finds the tabs of a workbook that hold the bids for one product. A tender may have a tab for each lot."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from pp_inertia.errors import InputError, listing, warn
from pp_inertia.files.disk import is_workbook, read_bytes
from pp_inertia.files.sheets import vocabulary
from pp_inertia.files.sheets.cells import HEADER_WITHIN, is_named_after
from pp_inertia.files.sheets.headers import Renames, scorer
from pp_inertia.files.sheets.rows import Row
from pp_inertia.files.sheets.workbook import read_worksheets

BIDS = ("offers", "response", "curtailment", "commitment")
"""The kinds of sheets that may be lots. Where headers suit two alike, the first is meant."""
LEAST_COLUMNS = 3
"""A tab whose header has fewer of our columns holds no bids."""
_LOT = re.compile(r"(?<![a-z])(?:lot|los)(?![a-z])\W*(?P<number>\w*)", re.IGNORECASE)


def tabs_of(path: Path, kind: str, renames: Renames) -> Sequence[str | None]:
    """Return the tabs to read one after the other, or a single None to leave the choice to the reader of a sheet."""
    data = read_bytes(path)
    sheets = read_worksheets(data, path) if is_workbook(data, path) else {}
    own = [title for title, (rows, _) in sheets.items() if _kind_of(rows, renames) == kind]
    if len(sheets) < 2 or not own or any(is_named_after(title, kind) for title in sheets):
        return [None]
    if len(own) > 1:
        _check_lots(path, kind, {title: _LOT.search(title) for title in own})
        warn([f"{path.name}: the sheets {listing(own, 20)} are lots, and their bids compete in one market."])
    return own


def _kind_of(rows: list[Row], renames: Renames) -> str | None:
    """Return the kind of bids of which a tab's header has most columns."""
    scores = {}
    for kind in BIDS:
        score = scorer(vocabulary.SHEETS[kind], renames)
        scores[kind] = max((score(cells) for _, cells in islice(rows, HEADER_WITHIN)), default=0)
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] >= LEAST_COLUMNS else None


def _check_lots(path: Path, kind: str, lots: Mapping[str, re.Match[str] | None]) -> None:
    """Refuse tabs that could be versions of the same bids."""
    numbers = {lot["number"].casefold() for lot in lots.values() if lot}
    if len(numbers) < len(lots):
        raise InputError(
            f"{path}: the sheets {', '.join(lots)} could each hold the {kind}. Name the right one '{kind}' or, if all "
            "count, give each its own lot, as in 'Lot 1'."
        )
