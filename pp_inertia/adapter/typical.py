"""Typical data for units that have none."""

import re
from functools import lru_cache

H_S = 4.2
"""Of a synchronous machine of unknown kind: the value for gas and hard coal."""
DROOP_PERCENT = 5.0
XDS_PU = 0.3

# ENTSO-E, "Inertia and Rate of Change of Frequency" (2020), table 1. The first pattern that matches counts.
_H_S_BY_TYPE = {
    r"wind\w*|wp|wt|offshore|onshore|solar|pv|rtpv|photovoltaics?|battery|bess|inverter|converter|hvdc|fuel cell": 0.0,
    r"nuclear": 5.9,
    r"oil|diesel": 4.3,
    r"lignite|brown coal|waste": 3.8,
    r"gas|ccgt|ocgt|coal": 4.2,
    r"run of river|ror": 2.7,
    r"pumped|geothermal": 3.5,
    r"hydro\w*(?<!hydrogen)": 3.7,
    r"biomass": 3.3,
    r"thermal|steam|sync|synchronous\w*": H_S,
}


@lru_cache(maxsize=1024)
def h_s_of_type(kind: str | None) -> float:
    """The inertia constant that a unit's `type` suggests, or NaN if it suggests none."""
    words = re.sub(r"[\W_\d]+", " ", (kind or "").casefold())
    return next((h for pattern, h in _H_S_BY_TYPE.items() if re.search(rf"\b({pattern})\b", words)), float("nan"))
