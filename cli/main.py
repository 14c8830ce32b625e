"""The command group, and how warnings, errors and signals reach the user."""

import atexit
import gc
import io
import logging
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
from .display import plain, tell
from .export import export_psse
from .inspect import inspect
from .need import need
from .schedule import schedule
from .simulate import simulate
from .tender import tender
from .verify import verify

EXIT_CODES = {ppi.InputError: 2, ppi.ClearingError: 3, ppi.SolverError: 4}
ALLOCATIONS_PER_COLLECTION = 20_000
"""With Python's own 700, collecting takes a third of pandapower's import. More keeps garbage for longer."""


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Keeps the garbage collector from scanning the imported modules again and again, and once more at the exit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(max(ALLOCATIONS_PER_COLLECTION, thresholds[0]))
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Unwind as on Ctrl-C, which stops the workers and deletes unfinished files."""

    def stop(number: int, _: object) -> None:
        unwinding = isinstance(sys.exc_info()[1], SystemExit | GeneratorExit)
        if not unwinding:  # a second signal must not cut that short
            sys.exit(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _quiet_pandapower() -> Iterator[None]:
    """Within this, pandapower logs only errors."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """Within this, each line of a warning goes to stderr once."""
    told = set[str]()

    def note(message: Warning | str, *_: Any, **__: Any) -> None:
        for line in str(message).splitlines():
            if line not in told:
                told.add(line)
                tell(f"Note: {plain(line)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ppi.InertiaWarning)
        warnings.showwarning = note
        yield


def _write_failure(error: OSError) -> str:
    remedy = "Check the path" if error.filename else "Send it to an open file or pipe with room for it"
    return f"Error: {plain(error.filename or 'The output')} cannot be written: {error.strerror}. {remedy}."


class Commands(click.Group):
    """Lists the commands in the order of use, and turns errors into messages and exit codes."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")  # A legacy code page has no π.
        try:
            with _rare_collections(), _tidy_on_sigterm():
                return super().main(*args, **kwargs)
        except OSError as error:
            sys.stdout = io.StringIO()  # Python would fail again to flush the old one as it exits.
            tell(_write_failure(error))
            sys.exit(EXIT_CODES[ppi.InputError])

    def invoke(self, ctx: click.Context) -> Any:
        with _quiet_pandapower(), _warnings_as_notes():
            try:
                return super().invoke(ctx)
            except MemoryError as error:
                tell(f"Error: memory ran out ({plain(error)}). Use a smaller grid, fewer periods, or a larger machine.")
                ctx.exit(EXIT_CODES[ppi.InputError])
            except ppi.InertiaError as error:
                lines = [plain(line) for line in str(error).split("\n")]
                tell("Error: " + "\n".join(lines))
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
    Exit codes: 0 done, 2 bad input or a failed write, 3 the market cannot clear or sets events aside, or verify finds
    a miss, 4 a solver failed, or a grid code's time limit ran out.
    """


for command in (demo, inspect, verify, need, clear, simulate, audit, schedule, tender, export_psse, report):
    main.add_command(command)
