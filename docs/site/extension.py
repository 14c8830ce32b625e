"""A Markdown extension for the site: the reference from the docstrings and from click, and equations as MathML."""

import html
import re
from typing import Any

import click
from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor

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


class Reference(Preprocessor):
    """Replaces the marks in the reference pages."""

    def run(self, lines: list[str]) -> list[str]:
        public = [getattr(ppi, name) for name in sorted(ppi.__all__, key=str.lower)]
        generated = {
            "<!-- public names -->": map(_entry, public),
            "<!-- results -->": map(_entry, RETURNED),
            "<!-- commands -->": map(_help, [main, *main.commands.values()]),
        }
        return "\n".join("\n".join(generated.get(line, [line])) for line in lines).split("\n")


class Equations(Postprocessor):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def run(self, text: str) -> str:
        display = {"span": "inline", "div": "block"}
        return _EQUATION.sub(lambda found: convert(html.unescape(found[2]), display=display[found[1]]), text)


class Manual(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(Reference(md), "reference", priority=100)
        md.postprocessors.register(Equations(md), "equations", priority=0)
