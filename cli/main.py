"""The command group, and how warnings and errors reach the user."""

import io
import logging
import sys
import warnings
from typing import Any

import click

import pp_inertia as ppi

from .audit import audit
from .clear import clear, demo, report
from .display import plain
from .inspect import inspect
from .schedule import schedule
from .simulate import simulate

EXIT_CODES = {ppi.InputError: 2, ppi.ClearingError: 3, ppi.SolverError: 4}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no π
                stream.reconfigure(errors="replace")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        said = set[str]()

        def note(message: Warning | str, *_: Any, **__: Any) -> None:
            for line in str(message).splitlines():
                if line not in said:
                    said.add(line)
                    click.echo(f"Note: {plain(line)}", err=True)

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("always", ppi.InertiaWarning)
            warnings.showwarning = note
            try:
                return super().invoke(ctx)
            except ppi.InertiaError as error:
                click.echo("Error: " + "\n".join(map(plain, str(error).split("\n"))), err=True)
                ctx.exit(next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind)))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="pp_inertia", prog_name="pp-inertia")
def main() -> None:
    """Buy virtual inertia for a power grid in a VCG auction.

    \b
    Examples:
      pp-inertia demo
      pp-inertia inspect grid.json
      pp-inertia clear grid.json --offers offers.csv --rocof 1 -o result.json --report report.html

    \b
    Exit codes: 0 done, 2 bad input, 3 the market cannot clear, 4 a solver failed.
    """


for command in (demo, inspect, clear, simulate, audit, schedule, report):
    main.add_command(command)
