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
from pp_inertia.report.blocks import Page
from pp_inertia.report.check_page import check_page
from pp_inertia.report.market_page import market_page
from pp_inertia.report.schedule_page import schedule_page
from pp_inertia.report.tender_page import tender_page
from pp_inertia.schedule.results import Schedule
from pp_inertia.tender.results import Tender

_PAGES: dict[type, Callable[[Any], Page]] = {Check: check_page, Schedule: schedule_page, Tender: tender_page}


def write_report(net: Net | Schedule | Check | Tender, path: PathLike) -> None:
    """Write an HTML report on a cleared net, a schedule, a check or a tender. It works offline, and prints."""
    for package in ("matplotlib", "jinja2"):
        require(package, "report", "Writing a report")
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InertiaWarning)  # the run gave them, and the report lists them
        page = _PAGES.get(type(net), market_page)(net)
    loader = FileSystemLoader(Path(__file__).parent / "templates")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    write_files({Path(path): templates.get_template("page.html").render(page=page).encode(errors="replace")})
