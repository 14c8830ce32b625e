"""Matches the headers of a schedule's tables to the net's units and offers."""

import re

import pandas as pd

from pp_inertia.adapter.offers import inertia as offers
from pp_inertia.adapter.tables.columns import Net, Table, as_text
from pp_inertia.adapter.tables.names import Names
from pp_inertia.adapter.units.data import UNIT_TABLES
from pp_inertia.adapter.units.sheet import Key, unit_names
from pp_inertia.errors import Faults, InputError, listing

_LABEL = re.compile(r"(?P<table>[a-z_ ]*?(3w)?)[ _.:/#\[-]*(?P<index>\d{1,18})\]?")
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")


class Columns:
    """Finds what a header names: a name, a label such as 'gen 3' or 'offer 3', or a pair such as ('gen', 3)."""

    def __init__(self, net: Net, by_unit: bool) -> None:
        self.link_names: Names[Key] = Names([], [])
        """Those of DC links and branches, which count where no unit has the name."""
        if by_unit:
            self.what = "unit"
            self.indices = {et: net[et].index for et in UNIT_TABLES}
            self.names = unit_names(net)
            links = [Table(net, name, Faults()) for name in ("dcline", *BRANCH_TABLES)]
            self.indices |= {table.name: table.frame.index for table in links}
            keys = [(table.name, index) for table in links for index in table.frame.index.tolist()]
            self.link_names = Names([name for table in links for name in table.texts("name")], keys)
        else:
            table = Table(net, offers.TABLE, Faults())
            self.what = "offer"
            self.indices = {"offer": table.frame.index}
            self.names = Names(table.texts("name"), [("offer", index) for index in table.frame.index.tolist()])

    def find(self, header: object) -> set[Key]:
        if isinstance(header, tuple):
            return self._by_label(" ".join(map(str, header)))
        text = as_text(header) or ""
        return {*self.names.find(text.strip()), *self._by_label(text)} or set(self.link_names.find(text.strip()))

    def _by_label(self, text: str) -> set[Key]:
        label = _LABEL.fullmatch(text.strip().casefold())
        if not label:
            return set()
        table = label["table"].replace(" ", "_") or "offer"
        index = int(label["index"])
        return {(table, index)} if index in self.indices.get(table, ()) else set()

    def names_one(self, text: str) -> bool:
        return bool(self.find(text))

    def keys(self, headers: pd.Index, source: str) -> list[Key]:
        found = [self.find(header) for header in headers]
        self._refuse(headers[[not keys for keys in found]], "no", source)
        self._refuse(headers[[len(keys) > 1 for keys in found]], "more than one", source)
        keys = [key for (key,) in found]
        twice = pd.Series(keys, dtype=object).duplicated(keep=False).to_numpy()
        if twice.any():
            raise InputError(
                f"{source}: the columns {listing(map(repr, headers[twice]))} name the same {self.what}. Keep one."
            )
        return keys

    def _refuse(self, headers: pd.Index, how_many: str, source: str) -> None:
        if len(headers):
            example = "'gen 3' or 'line 7'" if self.what == "unit" else "'offer 3'"
            raise InputError(
                f"{source}: the column {listing(map(repr, headers))} names {how_many} {self.what} of the net. "
                f"Use a name that only one {self.what} has, or its table and index, as in {example}."
            )
