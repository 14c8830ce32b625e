"""The examples in the README and the manual run, in order, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pandapower.networks
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

from pp_inertia.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Python blocks, and shell blocks of pp-inertia commands. Blocks marked bash set up, and are not run."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if page.name == "tutorial.md":
        request.getfixturevalue("few_false_bids")
    shutil.copytree(ROOT / "grids", "grids")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line.partition(" > ")[0])
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert (program, result.exit_code) == ("pp-inertia", 0), result.output
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), flags=re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_option_has_its_help_for_the_reference():
    options = [option for command in main.commands.values() for option in command.params if option.opts[0][0] == "-"]
    assert [option.opts for option in options if not option.help] == []


@pytest.mark.filterwarnings("ignore::pp_inertia.InertiaWarning")
@pytest.mark.parametrize("case", ["case9", "case14", "case30", "case39"])
def test_the_readmes_example_clears_on_other_nets(case):
    (code,) = (code for language, code in examples(ROOT / "README.md") if language == "python")
    names = {"other": getattr(pandapower.networks, case)()}
    exec(code.replace("ppi.windy_case39()", "other"), names)
    pyplot.close("all")
    assert names["net"] is names["other"]
    assert names["ppi"].read_result(names["net"]).met
    assert names["net"].res_inertia_summary.payment["market"] > 0
