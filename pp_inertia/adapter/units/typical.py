"""Typical data for units that have none."""

import re
from functools import lru_cache

H_S = 4.2
"""Of a synchronous machine of unknown kind: the value for gas and hard coal."""
DROOP_PERCENT = 5.0
"""Of a unit with a turbine."""
XDS_PU = 0.3
"""The transient reactance x′, on the unit's rating."""
SUBTRANSIENT = 0.7
"""x″ as a share of x′."""
DAMPER_S = 0.05
"""The time constant of a machine's damper windings."""
TQS_S = 1.0
"""The transient time constant of the q axis."""
GOVERNORS = {
    "steam": "TGOV1 0.05 0.5 1 0 2.1 7 0",
    "gas": "GAST 0.05 0.4 0.1 3 1 2 1 0 0",
    "hydro": "HYGOV 0.05 0.5 6 0.05 0.5 0.2 1 0 1 1 0 0",
    "converter": "TGOV1 0.05 0.1 1 0 0 0 0",
}
"""Only their lags count: the droop and the limits are the unit's own."""

# ENTSO-E, "Inertia and Rate of Change of Frequency" (2020), table 1. The first pattern that matches counts.
# The words are those of pandapower's networks and converters, SimBench, MATPOWER, and German operators.
_H_S_BY_TYPE = {
    r"wind\w*|wp|wt|wka|wea|offshore|onshore|solar\w*|pva?|rtpv|photovolta\w+|batter(y|ie)\w*|bess|inverter|converter|"
    r"hvdc|fuel cell": 0.0,
    r"nuclear|kernkraft\w*|kernenergie": 5.9,
    r"oil|diesel|öl": 4.3,
    r"lignite|brown coal|waste|braunkohle|abfall": 3.8,
    r"bio ?gas|bio ?masse?": 3.3,
    r"gas|ccgt|ocgt|coal|erdgas|steinkohle|gu ?d": 4.2,
    r"run of river|ror|laufwasser\w*": 2.7,
    r"pumped|geothermal|pumpspeicher\w*": 3.5,
    r"hydro\w*(?<!hydrogen)|wasser(kraft)?": 3.7,
    r"thermal|steam|sync|synchronous\w*|syncon|condenser|chp|bhkw|kwk|ct|cc": H_S,
    # PowerFactory's static generators, and the small renewables that SimBench and CGMES lump together
    r"ren|sgen|res|mixed|mv (rural|semiurb|urban|comm|add)": 0.0,
}
_NEUTRAL = r"wye|delta|generating unit|imp|storage"
"""A winding's connection, CGMES's word for any unit, and SimBench's imports."""


def _words(kind: str | None) -> str:
    """'SolarPV_2' becomes 'solar pv'."""
    return re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind or "").casefold()).strip()


@lru_cache(maxsize=1024)
def h_s_of_type(kind: str | None) -> float:
    """The inertia constant that a unit's `type` suggests, or NaN if it suggests none."""
    words = _words(kind)
    for pattern, h_s in _H_S_BY_TYPE.items():
        if re.search(rf"\b({pattern})\b", words):
            return h_s
    return float("nan")


@lru_cache(maxsize=1024)
def says_nothing(kind: str | None) -> bool:
    """Whether the type is as good as blank."""
    return kind is None or bool(re.fullmatch(_NEUTRAL, _words(kind)))


@lru_cache(maxsize=1024)
def is_condenser(kind: str | None) -> bool:
    """A condenser has no turbine, and so no droop."""
    return bool(re.search(r"\b(condenser|syncon|sync cond)\b", _words(kind)))


@lru_cache(maxsize=1024)
def is_pumped(kind: str | None) -> bool:
    """Tell whether the type is that of a hydro plant, which draws power only to pump."""
    return prime_mover(kind) == "hydro"


@lru_cache(maxsize=1024)
def prime_mover(kind: str | None) -> str:
    """Which of GOVERNORS suits a type."""
    if h_s_of_type(kind) == 0:
        return "converter"
    words = _words(kind)
    if re.search(r"hydro(?!gen)|pump|river|\bror\b|wasser", words):
        return "hydro"
    if re.search(r"gas\b|\b(ocgt|ct|diesel|bhkw)\b", words):
        return "gas"
    return "steam"
