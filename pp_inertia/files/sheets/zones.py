"""The time zones that headers and titles name, and their clock changes."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools
from pp_inertia.errors import InputError

ZONE = re.compile(
    r"[A-Z][a-z]+/[A-Z]\w+|(?<![a-z])(?i:(?:utc|gmt)(?: ?[+-]\d\d?(?::00)?)?|[cewm]e[tz](?: ?/ ?[cewm]es[tz])?|"
    r"cest|mesz|bst|local(?: time)?|ortszeit)(?![a-z])|(?<=[(\[])[A-Z]{2,3}T(?=[)\]])"
)
_REGIONS = {"c": "Europe/Berlin", "m": "Europe/Berlin", "e": "Europe/Athens", "w": "Europe/Lisbon"}
"""By the first letter of CET, MEZ, EET and WET."""


def zone_name(text: str, times: pd.DatetimeIndex, timezone: str | None, source: str) -> str | None:
    """The name of the zone that a sheet gives as `text`, or None if it is left to the user's `timezone`."""
    key = text.casefold().replace(" ", "")
    if fixed := re.fullmatch(r"(?:utc|gmt)(?:([+-]\d+)(?::00)?)?", key):
        return f"Etc/GMT{-int(fixed[1]):+d}" if fixed[1] else "UTC"
    if key.startswith(("local", "ortszeit")):
        return None
    if re.fullmatch(r"[cewm]es?[tz](/\w+)?|bst", key):
        region = _european_region(key, times)
    else:
        region = text if "/" in text else None
    if region is None and timezone is None:
        raise InputError(
            f"{source}: the times are in {text}, which may or may not have a summer time. Set timezone (--timezone) "
            "to a region such as Europe/Berlin, or to a fixed offset such as Etc/GMT-1 for UTC+1."
        )
    return region


def check_zone(timezone: str) -> None:
    try:
        pd.Timestamp(0).tz_localize(timezone)
    except Exception as error:  # pytz, zoneinfo and dateutil each have their own
        raise InputError(f"There is no time zone {timezone!r}. Use a name such as Europe/Berlin or UTC.") from error


def in_zone(times: pd.DatetimeIndex, zone: str | tzinfo | None) -> pd.DatetimeIndex:
    """Return when the zone's clocks first reach these times. A time that they skip counts as an hour later."""
    if isinstance(zone, str):
        check_zone(zone)
    return times.tz_localize(zone, ambiguous=np.ones(len(times), dtype=bool), nonexistent=pd.Timedelta(hours=1))


def skipped_by_clocks(times: pd.DatetimeIndex, zone: str) -> Bools:
    """Return which of these wall-clock times the zone skips when its summer time begins."""
    skipped: Bools = in_zone(times, zone).tz_localize(None) != times
    return skipped


def _european_region(key: str, times: pd.DatetimeIndex) -> str | None:
    """None for CET alone in summer, as that is used both for the zone with its summer time and for a fixed offset."""
    region = "Europe/London" if key == "bst" else _REGIONS[key[0]]
    noons = times.normalize().unique() + pd.Timedelta(hours=12)
    in_summer = any(noon.dst() for noon in noons.tz_localize(region))
    if in_summer and re.fullmatch(r".e[tz]", key):
        return None
    return region
