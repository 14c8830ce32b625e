"""write_report: one self-contained HTML file."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.analysis.check import Check
from pp_inertia.common.extras import require
from pp_inertia.errors import InertiaWarning
from pp_inertia.files.disk import PathLike, write_files
from pp_inertia.planning.need import Need
from pp_inertia.report.blocks import Page
from pp_inertia.report.check_page import check_page
from pp_inertia.report.market_page import market_page
from pp_inertia.report.need_page import need_page
from pp_inertia.report.schedule_page import schedule_page
from pp_inertia.report.tender_page import tender_page
from pp_inertia.schedule.results import Schedule
from pp_inertia.tender.results import Tender

_PAGES: dict[type, Callable[[Any], Page]] = {
    Check: check_page,
    Schedule: schedule_page,
    Tender: tender_page,
    Need: need_page,
}


def write_report(net: Net | Schedule | Check | Tender | Need, path: PathLike) -> None:
    """Write a report as one HTML file, which works offline and prints.

    Parameters
    ----------
    net : pandapowerNet, Schedule, Check, Tender or Need
        A net that `run_market` has cleared, or what `run_schedule`, `verify`, `run_tender` or `assess_need` returns.
    path : str or os.PathLike
        The file to write. One that exists is replaced.

    Raises
    ------
    InputError
        If the net holds no result, if its grid, units or events have changed since it was cleared, or if the file
        cannot be written.

    Notes
    -----
    It needs the extra [report], and changes nothing in the net.

    Examples
    --------
    >>> import pp_inertia as ppi
    >>> net = ppi.three_region()
    >>> ppi.run_market(net, ppi.PrimaryEffort(pi_tot=9, limit=0.29))
    >>> ppi.write_report(net, "report.html")  # doctest: +SKIP
    """
    for package in ("matplotlib", "jinja2"):
        require(package, "report", "Writing a report")
    build_page = _PAGES.get(type(net), market_page)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InertiaWarning)  # the run gave them, and the report lists them
        page = build_page(net)
    write_files({Path(path): _render(page).encode(errors="replace")})


def _render(page: Page) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(page=page)
