"""compare_loads: the room that a result leaves if the loads behave otherwise."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.loads import CONSTANT_POWER, ZipOption
from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.verification import verify
from pp_inertia.errors import InertiaWarning, InputError
from pp_inertia.requirements.grid_code import GridCode
from pp_inertia.results.read import read_result
from pp_inertia.tender.results import Tender

LOAD_MODELS: dict[str, ZipOption] = {
    "constant power": CONSTANT_POWER,
    "typical": "typical",
    "constant impedance": (100.0, 0.0, 0.0),
}
MOST_PERIODS = 12
"""Of a tender, so many of the tightest periods are simulated."""


def compare_loads(net: Net | Tender, code: GridCode | None = None) -> pd.DataFrame:
    """Simulate the awards under constant-power, typical and constant-impedance loads.

    Parameters
    ----------
    net : pandapowerNet or Tender
        A net that was cleared under a `GridCode`, or such a tender. Of a tender, the 12 tightest periods are simulated,
        and the worst period for each limit.
    code : GridCode, optional
        The code with other assumptions, such as a `load_damping_percent_per_hz`. The default is the result's.

    Returns
    -------
    DataFrame
        A row for each load model. A column such as ``rocof_room`` has the part of that limit that is left, which is
        negative if the limit is missed. ``failures`` counts the events after which the grid fails, and the room is
        that of the others. Events that the result sets aside are left out. ``met`` is the verdict, and ``note`` says
        why a row could not be simulated.

    Raises
    ------
    InputError
        There is no result, or it was not cleared under a `GridCode`.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.windy_case39(dynamic=True)
    >>> ppi.run_market(net, ppi.GridCode(rocof_hz_per_s=1.0))
    >>> ppi.compare_loads(net).loc["typical", "met"].item()
    True
    """
    requirement = net.requirement if isinstance(net, Tender) else read_result(net).requirement
    code = code or requirement.grid_code
    if not (requirement.simulated and code):
        raise InputError("compare_loads needs a result that was cleared under a GridCode, which simulates the loads.")
    rows = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InertiaWarning)  # The result has those notes.
        for name, shares in LOAD_MODELS.items():
            try:
                rows[name] = _rooms(list(_checks(net, replace(code, zip_percent=shares))))
            except InputError as error:
                rows[name] = {"met": False, "note": str(error).splitlines()[0]}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("loads")
    last = ["failures", "met", "note"]
    return table.reindex(columns=[*table.columns.difference(last, sort=False), *last]).astype({"failures": "Int64"})


def periods_to_compare(tender: Tender) -> list[object]:
    tightest = tender.periods["room"].dropna().sort_values(kind="stable").index[:MOST_PERIODS]
    return list(dict.fromkeys([*tightest, *tender.limits["time"].dropna()]))


def _checks(net: Net | Tender, code: GridCode) -> Iterator[Check | None]:
    """Yield the check of each period without the events that are set aside, or None if there are no others."""
    if isinstance(net, Tender):
        yield from (net._cleared_check(time, code) for time in periods_to_compare(net))
    else:
        events = read_result(net).events
        yield verify(net, code)._without(events.index[events["set_aside"]])


def _rooms(checks: list[Check | None]) -> dict[str, object]:
    runs = [check._runs for check in checks if check]
    if not runs:
        return {"met": False, "note": "Every event is set aside."}
    failed = np.concatenate([each.measured.failed for each in runs])
    figures = np.hstack([each.measured.figure for each in runs])[:, ~failed]
    rooms = {
        f"{measure.name}_room": 1 - own.max() / measure.allowed if len(own) else np.nan
        for measure, own in zip(runs[0].measures, figures, strict=True)
    }
    met = not failed.any() and min(rooms.values()) >= 0
    return {**rooms, "failures": int(failed.sum()), "met": met, "note": None}
