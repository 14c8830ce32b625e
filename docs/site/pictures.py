"""Draws the manual's pictures again: the plots of the studies, and the top of a report."""

import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from playwright.sync_api import sync_playwright

import pp_inertia as ppi

DOCS = Path(__file__).resolve().parents[1]


def draw_studies() -> None:
    shutil.copytree(DOCS.parent / "grids", "grids")
    for page in sorted(DOCS.glob("studies/*.md")):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)), {})
    for plot in Path().glob("*.png"):
        shutil.copy(plot, DOCS / "studies")


def photograph_report() -> None:
    net = ppi.windy_case39(dynamic=True)
    ppi.run_market(net, ppi.GridCode(1.0, 59.2))
    ppi.write_report(net, "report.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 1020})
        page.goto(Path("report.html").resolve().as_uri())
        page.screenshot(path=DOCS / "report.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        draw_studies()
        photograph_report()
