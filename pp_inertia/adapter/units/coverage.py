"""How much of the machines' rating is simulated with its own models, and what stands in for the rest."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.adapter.units.data import CONTROL_COLUMNS, TYPICAL, UNIT_TABLES, Units
from pp_inertia.errors import Faults, listing

REPLACED = "replaced_models"
"""The column that names a unit's dyr models that were not read as they are, as in "exciter AC7B; stabiliser PSS4B"."""
APPROXIMATED = {"GENROE": "GENROU", "GENSAE": "GENSAL", **dict.fromkeys(["GENTPJ", "GENTPJ1", "GENTPJU1"], "GENROU")}
"""The machine models that are simulated as another with the same values."""
NOT_GIVEN = "not given"
NO_INERTIA = "no inertia"
_PARTS = ("machine", "governor", "exciter")
_MOST_LISTED = 6
_REPLACED_COLUMNS = np.dtype(
    [("part", object), ("model", object), ("simulated_as", object), ("units", int), ("sn_mva", float), ("share", float)]
)


class StandIn(NamedTuple):
    part: str
    model: str
    simulated_as: str


class Coverage(NamedTuple):
    shares: dict[str, float]
    """By part of a unit. It is empty if no machine runs."""
    replaced: pd.DataFrame
    """The part, its model, what it is simulated_as, and the number, sn_mva and share of such units, largest first."""

    def sentences(self) -> list[str]:
        if not self.shares:
            return []
        own = ", ".join(f"{np.floor(share * 100 + 1e-9):.0f} % its own {part}" for part, share in self.shares.items())
        rows = self.replaced.itertuples()
        replaced = [f"{_named(row.part, row.model)} by {row.simulated_as} ({row.sn_mva:,.0f} MVA)" for row in rows]
        sentences = [f"Of the machines' rating, the simulation gives {own}."]
        if replaced:
            sentences.append(f"It replaces {listing(replaced, _MOST_LISTED)}.")
        return sentences


def _named(part: str, model: str) -> str:
    return f"a missing {part} model" if model == NOT_GIVEN else f"the {part} {model}"


def coverage(net: Net, units: Units) -> Coverage:
    machines = _machines(net, units)
    total_mva = math.fsum(unit["sn_mva"] for unit in machines)
    ratings: dict[StandIn, list[float]] = defaultdict(list)
    for unit in machines:
        for stand_in in _stand_ins(unit):
            ratings[stand_in].append(unit["sn_mva"])
    rating = {stand_in: math.fsum(ratings[stand_in]) for stand_in in sorted(ratings)}
    largest_first = sorted(rating, key=rating.__getitem__, reverse=True)
    rows = [(*each, len(ratings[each]), rating[each], rating[each] / total_mva) for each in largest_first]
    replaced = pd.DataFrame(np.array(rows, _REPLACED_COLUMNS))
    if not machines:
        return Coverage({}, replaced)

    def own_share(part: str) -> float:
        others = [mva for each, mva in rating.items() if each.part == part or each.simulated_as == NO_INERTIA]
        return 1 - math.fsum(others) / total_mva

    return Coverage({part: own_share(part) for part in _PARTS}, replaced)


def _machines(net: Net, units: Units) -> list[dict[str, Any]]:
    """What is known of each running machine, and of each unit that its dyr file calls one."""
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    columns = {name: np.concatenate([table.texts(name) for table in tables]) for name in (*CONTROL_COLUMNS, REPLACED)}
    columns |= {
        "dampers": ~np.isnan(np.concatenate([table.numbers("xss_pu") for table in tables])),
        "spins": (units.inertia_mws > 0) & ~units.follows_bus,
        "typical": units.inertia_origin == TYPICAL,
        "droop": units.damping_mw_per_hz > 0,
        "sn_mva": units.sn_mva,
    }
    running = units.in_service & units.generating & (units.sn_mva > 0)
    machines = np.flatnonzero(running & (columns["spins"] | pd.notna(columns[REPLACED])))
    return [{name: values[unit] for name, values in columns.items()} for unit in machines]


def _stand_ins(unit: dict[str, Any]) -> Iterator[StandIn]:
    models = dict(entry.strip().partition(" ")[::2] for entry in str(unit[REPLACED] or "").split(";"))
    machine = models.get("machine", NOT_GIVEN)
    if not unit["spins"]:
        yield StandIn("machine", machine, NO_INERTIA)
        return
    if unit["typical"] or not unit["dampers"]:
        yield StandIn("machine", NOT_GIVEN, "typical data" if unit["typical"] else "typical damper windings")
    elif machine in APPROXIMATED:
        yield StandIn("machine", machine, APPROXIMATED[machine])
    stand_ins = {
        "governor": "a typical one" if unit["governor"] is None and unit["droop"] else "constant power",
        "exciter": "a constant field flux" if unit["exciter"] is None else "a constant field voltage",
        **({"stabiliser": "none"} if "stabiliser" in models else {}),
    }
    for part, stand_in in stand_ins.items():
        if str(unit[part]).lower() == "none":
            yield StandIn(part, models.get(part, NOT_GIVEN), stand_in)
