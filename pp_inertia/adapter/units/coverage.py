"""How much of the machines' rating is simulated with its own models, and what stands in for the rest."""

from collections.abc import Iterator
from typing import NamedTuple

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
_PARTS = ("machine", "governor", "exciter")
_MOST_LISTED = 6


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
    tables = [Table(net, et, Faults()) for et in UNIT_TABLES]
    columns = {name: np.concatenate([table.texts(name) for table in tables]) for name in (*CONTROL_COLUMNS, REPLACED)}
    data = pd.DataFrame(columns).assign(
        dampers=~np.isnan(np.concatenate([table.numbers("xss_pu") for table in tables])),
        spins=(units.inertia_mws > 0) & ~units.follows_bus,
        typical=units.inertia_origin == TYPICAL,
        droop=units.damping_mw_per_hz > 0,
        sn_mva=units.sn_mva,
    )
    machines = data[units.in_service & units.generating & (units.sn_mva > 0) & (data["spins"] | data[REPLACED].notna())]
    rows = [(*each, unit["sn_mva"]) for unit in machines.to_dict("records") for each in _stand_ins(unit)]
    found = pd.DataFrame(rows, columns=["part", "model", "simulated_as", "sn_mva"]).astype({"sn_mva": float})
    total_mva = machines["sn_mva"].sum()
    replaced = found.groupby(["part", "model", "simulated_as"])["sn_mva"].agg(units="size", sn_mva="sum").reset_index()
    replaced = replaced.sort_values("sn_mva", ascending=False, kind="stable", ignore_index=True)
    replaced["share"] = replaced["sn_mva"] / (total_mva or 1.0)
    without_inertia = replaced["simulated_as"] == "no inertia"
    shares = {part: float(1 - replaced["share"][(replaced["part"] == part) | without_inertia].sum()) for part in _PARTS}
    return Coverage(shares if total_mva else {}, replaced)


def _stand_ins(unit: dict[str, object]) -> Iterator[tuple[str, str, str]]:
    """The part, its model, and what it is simulated as."""
    models = dict(entry.strip().partition(" ")[::2] for entry in str(unit[REPLACED] or "").split(";"))
    machine = models.get("machine", NOT_GIVEN)
    if not unit["spins"]:
        yield "machine", machine, "no inertia"
        return
    if unit["typical"] or not unit["dampers"]:
        yield "machine", NOT_GIVEN, "typical data" if unit["typical"] else "typical damper windings"
    elif machine in APPROXIMATED:
        yield "machine", machine, APPROXIMATED[machine]
    stand_ins = {
        "governor": "a typical one" if unit["governor"] is None and unit["droop"] else "constant power",
        "exciter": "a constant field flux" if unit["exciter"] is None else "a constant field voltage",
        **({"stabiliser": "none"} if "stabiliser" in models else {}),
    }
    for part, stand_in in stand_ins.items():
        if str(unit[part]).lower() == "none":
            yield part, models.get(part, NOT_GIVEN), stand_in
