"""What an offer of inertia is built as: a converter or a synchronous condenser."""

import re
from dataclasses import replace
from functools import lru_cache

from pp_inertia.adapter.units import typical
from pp_inertia.dynamics.blocks import Block, Converter, Device
from pp_inertia.dynamics.machine import Machine, Windings

CONVERTER = "converter"
CONDENSER = "condenser"
_WORDS = {
    CONDENSER: r"condens[eo]r|syn(c|ch)? ?con\b|synchronous comp|phasenschieber|\bsc\b",
    CONVERTER: r"converter|inverter|umrichter|wechselrichter|grid.?forming|netzbildend|\bgfm\b|\bvsm\b|batter|bess\b|"
    r"statcom|supercap|wind|solar|\bpv\b|hvdc",
}


@lru_cache(maxsize=1024)
def technology_of(text: str | None) -> str | None:
    """From an everyday word. A blank is a converter. None if the text says neither, or both."""
    if text is None:
        return CONVERTER
    found = [name for name, words in _WORDS.items() if re.search(words, text.casefold().replace("_", " "))]
    return found[0] if len(found) == 1 else None


def one_mws(point: int, device: Device, condenser: float, x_pu: float, h_s: float) -> Block:
    """The block for each MW·s of an offer. A value of zero leaves the device's."""
    device = replace(device, x_pu=x_pu or device.x_pu, h_s=h_s or device.h_s)
    if not condenser:
        return Converter(point, 1.0, device)
    xds = device.x_pu
    windings = Windings(xds, xds, xds, typical.SUBTRANSIENT * xds, tdss=typical.DAMPER_S, tqss=typical.DAMPER_S)
    return Machine(point, 1 / device.h_s, device.h_s, 0.0, windings, 0j)
