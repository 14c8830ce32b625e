"""Writes to stderr, and copes with streams that are full, closed or in a legacy code page."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

import click

from .display import plain

_LINE_LOST = "pp_inertia.line_lost"
"""A key in the `meta` of click's context, which lasts for one command."""


def tell(text: str, context: click.Context | None = None) -> None:
    """A line on stderr. If that is full or closed, the work goes on, and the command's context records the loss."""
    try:
        click.echo(text, err=True)
    except OSError:
        drain(sys.stderr)
        context = context or click.get_current_context(silent=True)
        if context:
            context.meta[_LINE_LOST] = True


def lost_a_line(context: click.Context) -> bool:
    """Whether stderr refused anything that this command had to tell."""
    return _LINE_LOST in context.meta


def wrote(*paths: Path) -> None:
    """Name the files that were written, if there are any."""
    if paths:
        tell(plain(f"Wrote {', '.join(map(str, paths))}"))


def drain(stream: TextIO) -> None:
    """Flush, into the null device if need be, so that Python does not fail at it again on exit."""
    try:
        stream.flush()
    except OSError:
        with suppress(OSError), Path(os.devnull).open("wb") as null:
            os.dup2(null.fileno(), stream.fileno())


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Within this, stdout and stderr exist, and replace what they cannot encode: a legacy code page has no π."""
    with ExitStack() as undo:
        if sys.stdout is None:
            sys.stdout = _unwritable_stream()
            undo.callback(setattr, sys, "stdout", None)
        if sys.stderr is None:
            sys.stderr = _unwritable_stream()
            undo.callback(setattr, sys, "stderr", None)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                undo.callback(_restore_error_handler, stream, stream.errors)
                stream.reconfigure(errors="replace")
        yield


def _unwritable_stream() -> TextIO:
    """Stands in for a closed stream, and fails only when there is something to write."""
    return os.fdopen(os.open(os.devnull, os.O_RDONLY), "w", closefd=False)


def _restore_error_handler(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError):  # this flushes, and the reader of a pipe may have left
        stream.reconfigure(errors=errors)
