"""Draws the manual's pictures again: the plots of the studies and of the method, and the top of a report."""

import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

import pp_inertia as ppi

DOCS = Path(__file__).resolve().parents[1]


def draw_studies() -> None:
    shutil.copytree(DOCS.parent / "grids", "grids")
    for page in sorted(DOCS.glob("studies/*.md")):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)), {})
    for plot in Path().glob("*.png"):
        shutil.copy(plot, DOCS / "studies")


def draw_method() -> None:
    net = ppi.load_grid("grids/ring_low.raw", dyr="grids/ring.dyr")
    code, prices = ppi.GridCode(1.3), np.array([1.0, 1.02])
    sizes = np.linspace(0, 4400, 23)
    rocof = [
        [ppi.verify(net, code, {1: x, 3: y}, duration_s=5).limits.at["rocof", "worst"] for x in sizes] for y in sizes
    ]
    ppi.create_offers(net, [1, 3], 5000, prices, owner=["Ash", "Box"])
    ppi.run_market(net, code)

    figure, axes = pyplot.subplots(figsize=(6.5, 5), layout="constrained")
    axes.contourf(sizes, sizes, rocof, [0, code.rocof_hz_per_s], colors="#d5e8d4")
    axes.contour(sizes, sizes, rocof, [code.rocof_hz_per_s], colors="#3b7d3b")
    plans = net.res_inertia_plan.fillna({"without": ""}).pivot(index="without", columns="offer", values="amount")
    for without, label, colour in (("", "The awards", "C0"), ("Ash", "The plan without Ash", "C1")):
        plan = plans.fillna(0).loc[without].to_numpy()
        axes.plot(*plan, "o", color=colour, clip_on=False, zorder=3, label=label)
        axes.plot(*np.diag(plan @ prices / prices), "--", color=colour, linewidth=1, label="Plans that cost the same")
    axes.text(2600, 2600, "The code is met")
    axes.text(500, 900, "The RoCoF is too high")
    axes.set(xlabel="Ash's inertia at bus 1 (MW·s)", ylabel="Box's inertia at bus 3 (MW·s)")
    axes.legend(loc="upper right")
    figure.savefig(DOCS / "method.png")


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
        draw_method()
        photograph_report()
