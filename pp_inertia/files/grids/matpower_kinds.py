"""What kind of unit each generator of a case is, and how large."""

import numpy as np
import pandas as pd

CONDENSER = "synchronous condenser"
LOAD = "dispatchable load"
MACHINE = "synchronous"
MOST_OVERSIZE = 3.0
"""An mBase of more than this many times the apparent power at a unit's limits is no rating.

A larger factor keeps the ratings of derated units, and lets more placeholders inflate the inertia.
"""


def _words(codes: dict[str, str]) -> dict[str, str]:
    """The word for each code, from the codes of each word."""
    return {code: word for word, group in codes.items() for code in group.split()}


# The codes are those of MATPOWER's genfuels and gentypes. Any other fuel is a plain word already.
_FUELS = _words(
    {
        "gas": "ng lng",
        "oil": "dfo rfo jetfuel",
        "pumped": "hydrops",
        "waste": "refuse",
        "biomass": "wood",
        "steam": "wasteheat",
        "battery": "ess",
        CONDENSER: "syncgen",
        LOAD: "dl",
        "": "other unknown",
    }
)
_TYPES_BEFORE_FUEL = _words(
    {
        "wind": "wt ws w1 w2 w3 w4",
        "solar": "pv",
        "battery": "ba",
        "fuel cell": "fc",
        "hvdc": "dc",
        "converter": "fw sv ha hb hk",
        "pumped": "ps",
        "steam": "cp",
        MACHINE: "ce",
        CONDENSER: "sc",
        LOAD: "dl",
    }
)
_TYPES_AFTER_FUEL = _words(
    {
        "nuclear": "nb ng nh np",
        "gas": "gt ca ct cs cc je",
        "oil": "ic it",
        "hydro": "hy",
        "geothermal": "bt",
        "steam": "st",
        "battery": "es",
        "": "ot un mp",
    }
)


def _word(fuel: str, kind: str) -> str:
    code = kind.lower()
    if (fuel.lower(), code) == ("solar", "st"):
        return "steam"
    return _TYPES_BEFORE_FUEL.get(code) or _FUELS.get(fuel.lower(), fuel) or _TYPES_AFTER_FUEL.get(code, kind)


def kinds(gen: pd.DataFrame, slack: pd.Series) -> pd.Series:
    """Words for the type column. Where the case names no fuel or type, the limits tell loads and condensers."""
    words = [_word(fuel or "", kind or "") for fuel, kind in zip(gen["fuel"], gen["kind"], strict=True)]
    named = np.array(words, object)
    cannot_generate = (gen["Pmax"] == 0) & ~slack
    load = cannot_generate & (gen["Pmin"] < 0)
    condenser = cannot_generate & (gen["Pg"] == 0) & (gen["Qmax"] != gen["Qmin"])
    types = np.select([named != "", load, condenser], [named, LOAD, CONDENSER], MACHINE)
    return pd.Series(types, gen.index, object)


def limits(values: pd.DataFrame) -> pd.DataFrame:
    """NaN where a case means 'no limit': Inf, a row of nines, or a million and more."""
    return values.where((values.abs() < 999999) & ~values.abs().isin([9999, 99999]))


def ratings(gen: pd.DataFrame, base_mva: float) -> pd.Series:
    """mBase, where it is not the default and fits the unit's output and limits. NaN elsewhere."""
    active = gen[["Pg", "Pmax", "Pmin"]].abs().max(axis=1)
    reactive = gen[["Qmax", "Qmin"]].abs().max(axis=1)
    apparent = np.hypot(active, reactive.fillna(0.0))
    mbase = limits(gen[["mBase"]])["mBase"]
    oversized = (mbase > MOST_OVERSIZE * apparent) & (apparent > 0) & gen["Pmax"].notna()
    return mbase.where((mbase > 0) & (mbase != base_mva) & (mbase >= active) & ~oversized)
