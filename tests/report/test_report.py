"""Plots and reports. The browser tests need Chromium on PATH, and playwright."""

import json
import os
import shutil
from io import BytesIO

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandapower.plotting
import pandas as pd
import pytest
from matplotlib import pyplot
from nets import PAPER, assumes, chain
from pypdf import PdfReader

import pp_inertia as ppi
from pp_inertia.examples import GRIDS

HOSTILE = "<script>window.hacked=1</script>$\\frac$"


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close("all")


def heights(ax):
    return [[bar.get_height() for bar in bars] for bars in ax.containers]


def test_figure_4(net, ax):
    ppi.run_market(net, PAPER)
    assert ppi.plot_inertia(net, ax) is ax
    nodes = net.res_bus_inertia.dropna()
    assert heights(ax) == [pytest.approx(nodes[column].tolist()) for column in ("residual_mws", "procured_mws")]
    assert "1.247 → 0.29" in ax.get_title("left")


def test_figures_5_and_6(net, ax):
    ppi.run_market(net, PAPER)
    columns = ("regulatory_mws", "inertia_mws", "centralised_mws")
    assert heights(ppi.plot_awards(net, ax)) == [pytest.approx(net.res_inertia_offer[c].tolist()) for c in columns]
    bid, paid = np.array(heights(ppi.plot_payments(net))) * 50 * np.pi
    assert bid.tolist() == pytest.approx([1, 1, 5, 5, 1, 5, 5, 5, 5, 5, 1])
    assert paid.tolist() == pytest.approx([1, 1] + [5] * 9)


def test_the_map_lies_on_pandapowers_own_plot(windy, ax):
    ppi.run_market(windy, ppi.Rocof(1.0))
    lines = pandapower.plotting.create_line_collection(windy, use_bus_geodata=True)
    pandapower.plotting.draw_collections([lines], ax=ax)
    dots, rings = ppi.plot_map(windy, ax, colour="price", branches=False).collections[-2:]
    place = {tuple(json.loads(geo)["coordinates"]): bus for bus, geo in windy.bus["geo"].items()}
    buses = windy.res_bus_inertia
    assert dots.get_array().tolist() == buses["price_per_mws"][[place[tuple(xy)] for xy in dots.get_offsets()]].tolist()
    assert [place[tuple(xy)] for xy in rings.get_offsets()] == buses.query("procured_mws > 0").index.tolist()


@assumes
@pytest.mark.parametrize("known", [0, 30])
def test_buses_without_coordinates_are_laid_out_near_their_neighbours(windy, ax, known):
    pp.create_bus(windy, 345)
    windy.bus.loc[windy.bus.index[known:], "geo"] = None
    from pp_inertia.report.layout import coordinates, edges

    xy = coordinates(windy, pairs := edges(windy))
    distances = np.linalg.norm(xy[:, None] - xy, axis=2)
    assert np.median(distances[pairs[:, 0], pairs[:, 1]]) < 0.4 * np.median(distances)
    ppi.run_market(windy, ppi.Rocof(1.0))
    assert "Stiff or not energised" in [text.get_text() for text in ppi.plot_map(windy, ax).get_legend().get_texts()]


def test_the_series_plots_show_their_data(net, ax):
    ppi.run_market(net, PAPER)
    simulation, curve = ppi.simulate(net, 8, 500), ppi.cost_curve(net, PAPER)
    assert ppi.plot_frequency(simulation, ax).lines[2].get_ydata().tolist() == simulation.centre_hz["market"].tolist()
    assert ppi.plot_cost_curve(curve).lines[2].get_ydata().tolist() == curve["cost"].tolist()
    prices = pd.DataFrame(
        {"4c": np.resize([0.0, 0.01, 0.02], 1700)}, pd.date_range("2030", periods=1700, freq="5min", tz="Europe/Berlin")
    )
    schedule = ppi.run_schedule(net, PAPER, price_per_mws=prices)
    drawn = ppi.plot_schedule(schedule, show="money").lines[0].get_ydata()
    assert (len(drawn), drawn[0]) == (568, pytest.approx(12 * schedule.periods["regulatory_cost"].max()))


@assumes
@pytest.mark.parametrize(
    ("make", "requirement", "text"),
    [
        (pn.example_simple, ppi.Rocof(1.0), "stiff bus"),
        (pn.panda_four_load_branch, PAPER, "Nothing needs to be bought"),
        (pn.case9, ppi.Rocof(0.5, "system"), "The requirement is not met"),
        (lambda: chain(1, {0: 50}), ppi.PrimaryEffort(1, weight=1), "Not simulated"),
        (ppi.three_region, ppi.H2Bound(9, 1.2), "True norm"),
        (ppi.three_region, ppi.Rocof(1.5, "zone"), "Binding, and so"),
    ],
)
def test_reports_on_unusual_results(make, requirement, text, tmp_path):
    ppi.run_market(net := make(), requirement, shortfall_price_per_mws=1)
    ppi.save_grid(net, tmp_path / "result.json")
    ppi.write_report(ppi.load_grid(tmp_path / "result.json"), tmp_path / "report.html")
    assert text in (tmp_path / "report.html").read_text()


def test_a_report_on_a_net_that_changed_since_is_refused(windy, tmp_path):
    ppi.run_market(windy, ppi.Rocof(1.0))
    windy.gen["h_s"] = 3.0
    with pytest.raises(ppi.InputError, match="changed since"):
        ppi.write_report(windy, tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def browse(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    problems, path = [], tmp_path / "report.html"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_context(offline=True).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "request", lambda request: request.url.startswith(("data:", path.as_uri())) or problems.append(request.url)
        )

        def browse(result):
            ppi.write_report(result, path)
            page.goto(path.as_uri())
            assert page.evaluate(
                "document.images.length && [...document.images].every(image => image.naturalWidth > 0)"
            )
            return page

        yield browse
        browser.close()
    assert not problems


def test_the_report_in_a_browser(net, browse):
    net.name = net.inertia_offer.loc[5, "owner"] = net.gen.loc[1, "name"] = HOSTILE
    ppi.run_market(net, PAPER)
    page = browse(net)
    assert page.evaluate("window.hacked") is None
    assert page.title() == f"Inertia market: {HOSTILE}"
    assert all(text in page.inner_text(".decision") for text in ("is met", "11,276 MW·s", "160.25", "284.43", "342.67"))
    owners = page.locator("section", has=page.get_by_role("heading", name="Awards")).locator("table").first
    for first, last in (("2.38", "100.00"), ("100.00", "2.38")):
        owners.get_by_role("button", name="Payment").click()
        payments = owners.locator("td:nth-child(4)").all_inner_texts()
        assert (payments[0], payments[-1]) == (first, last)
    assert owners.locator("td").first.inner_text() == HOSTILE


def test_the_schedule_report_in_a_browser(windy, browse):
    windy.inertia_offer["owner"] = windy.inertia_offer["owner"].replace("Elm", HOSTILE)
    day = {"in_service": GRIDS / "windy_case39_commitment.csv", "p_mw": GRIDS / "windy_case39_dispatch.csv"}
    page = browse(ppi.run_schedule(windy, ppi.Rocof(1.0), **day))
    assert page.evaluate("window.hacked") is None
    assert page.get_by_role("cell", name=HOSTILE).count() == 1
    assert "24 periods" in page.inner_text(".decision")

    printed = [sheet.extract_text() for sheet in PdfReader(BytesIO(page.pdf(height="12cm"))).pages]
    (end_of_periods,) = [sheet for sheet in printed if "23:00:00" in sheet]
    assert "01:00:00" not in end_of_periods
    assert "Residual" in end_of_periods, "a table that goes on to another sheet has its headings there too"
