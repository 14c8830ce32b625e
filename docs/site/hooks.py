"""What MkDocs adds to the pages: the reference from the docstrings and from click, and equations as MathML."""

import html
import re
from typing import Any

import click
from latex2mathml.converter import convert

import pp_inertia as ppi
from pp_inertia.analysis.audit import Audit
from pp_inertia.analysis.check import Check
from pp_inertia.analysis.inspection import Inspection, ReducedNetwork
from pp_inertia.cli.main import main
from pp_inertia.files.sheets.sheet import Understood
from pp_inertia.planning.need import Need
from pp_inertia.results.read import Result
from pp_inertia.schedule.results import Schedule
from pp_inertia.tender.results import Tender

RETURNED = (Result, Check, Need, Tender, Schedule, Audit, Inspection, ReducedNetwork, Understood)
PUBLIC_METHODS = ("tables", "add_to", "export", "period_net")
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _entry(subject: Any) -> str:
    members = [name for name in PUBLIC_METHODS if hasattr(subject, name)] or "false"
    return f"::: {subject.__module__}.{subject.__name__}\n    options:\n      members: {members}\n"


def _help(command: click.Command) -> str:
    name = "pp-inertia" if command is main else f"pp-inertia {command.name}"
    return f"## {name}\n\n```text\n{command.get_help(click.Context(command, info_name=name, terminal_width=80))}\n```\n"


def on_page_markdown(markdown: str, **_: Any) -> str:
    generated = {
        "<!-- public names -->": "\n".join(_entry(getattr(ppi, name)) for name in sorted(ppi.__all__, key=str.lower)),
        "<!-- results -->": "\n".join(map(_entry, RETURNED)),
        "<!-- commands -->": "\n".join(map(_help, [main, *main.commands.values()])),
    }
    for mark, text in generated.items():
        markdown = markdown.replace(mark, text)
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    display = {"span": "inline", "div": "block"}
    return _EQUATION.sub(lambda found: convert(html.unescape(found[2]), display=display[found[1]]), content)
