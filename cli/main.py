"""The command group, and how warnings, errors and signals reach the user."""

import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import pp_inertia as ppi

from .audit import audit
from .clear import clear, demo, report
from .display import plain
from .inspect import inspect
from .outputs import drain, tell, untold
from .schedule import schedule
from .simulate import simulate
from .tender import tender
from .verify import verify

EXIT_CODES = {ppi.InputError: 2, ppi.ClearingError: 3, ppi.SolverError: 4}


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Unwind as on Ctrl-C, which stops the workers and deletes unfinished files."""

    def stop(number: int, _: object) -> None:
        if not isinstance(sys.exc_info()[1], SystemExit | GeneratorExit):  # a second signal must not cut that short
            sys.exit(128 + number)

    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for name in ("stdout", "stderr"):
            if getattr(sys, name) is None:  # closed: a read-only stand-in fails when there is something to write
                setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDONLY), "w", closefd=False))
            if isinstance(stream := getattr(sys, name), io.TextIOWrapper):  # a legacy code page has no π
                stream.reconfigure(errors="replace")
        untold.clear()
        try:
            with _tidy_on_sigterm():
                return super().main(*args, **kwargs)
        except OSError as error:
            drain(sys.stdout)
            remedy = "Check the path" if error.filename else "Send it to an open file or pipe with room for it"
            tell(f"Error: {plain(error.filename or 'The output')} cannot be written: {error.strerror}. {remedy}.")
            sys.exit(EXIT_CODES[ppi.InputError])
        finally:
            drain(sys.stderr)

    def invoke(self, ctx: click.Context) -> Any:
        said = set[str]()

        def note(message: Warning | str, *_: Any, **__: Any) -> None:
            for line in str(message).splitlines():
                if line not in said:
                    said.add(line)
                    tell(f"Note: {plain(line)}")

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("always", ppi.InertiaWarning)
            warnings.showwarning = note
            try:
                result = super().invoke(ctx)
            except MemoryError as error:
                tell(f"Error: memory ran out ({plain(error)}). Use a smaller grid, fewer periods, or a larger machine.")
                ctx.exit(EXIT_CODES[ppi.InputError])
            except ppi.InertiaError as error:
                tell("Error: " + "\n".join(map(plain, str(error).split("\n"))))
                ctx.exit(next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind)))
        if untold:
            ctx.exit(EXIT_CODES[ppi.InputError])
        return result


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
    Exit codes: 0 done, 2 bad input or a failed write, 3 the market cannot clear or verify finds a miss,
    4 a solver failed.
    """


for command in (demo, inspect, verify, clear, simulate, audit, schedule, tender, report):
    main.add_command(command)
