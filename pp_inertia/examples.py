"""The bundled grids."""

import pickle
from functools import cache
from pathlib import Path

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.files.grids import load_grid
from pp_inertia.files.sheets.inputs import load_response_offers, load_units

# A wheel holds the folder inside the package; a checkout holds it beside the package.
_PACKAGE = Path(__file__).parent
GRIDS = _PACKAGE / "grids" if (_PACKAGE / "grids").is_dir() else _PACKAGE.parent / "grids"


def three_region() -> Net:
    """The paper's 12-bus grid with its 15 offers.

    Returns
    -------
    pandapowerNet
        A new net at 50 Hz, which shares nothing with those of other calls. Its machines and loads have inertia and
        damping, and its offers are in `net.inertia_offer`.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> len(net.bus), len(net.inertia_offer)
    (12, 15)
    """
    return _bundled_net("three_region.json")


def windy_case39(*, dynamic: bool = False) -> Net:
    """The New England 39-bus system with wind in place of four plants, and illustrative offers from batteries.

    Parameters
    ----------
    dynamic : bool, default False
        Add what a `GridCode` market uses: illustrative governors, and offers of fast response in `net.response_offer`.

    Returns
    -------
    pandapowerNet
        A new net, which shares nothing with those of other calls. Its buses are numbered from 1, and its offers of
        inertia are in `net.inertia_offer`.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> ppi.windy_case39().sgen["name"].tolist()
    ['Wind 33', 'Wind 34', 'Wind 36', 'Wind 37']
    """
    net = _bundled_net("windy_case39.json")
    if dynamic:
        load_units(net, GRIDS / "windy_case39_units.csv")
        load_response_offers(net, GRIDS / "windy_case39_response.csv")
    return net


def _bundled_net(file_name: str) -> Net:
    return pickle.loads(_snapshot(file_name))


@cache
def _snapshot(file_name: str) -> bytes:
    """The loaded net as bytes, which nothing can change. Deep copies of a net would share its indices."""
    return pickle.dumps(load_grid(GRIDS / file_name))
