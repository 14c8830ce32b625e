"""A command leaves the process as it found it."""

import gc
import io
import logging
import sys

import click
import pytest

from pp_inertia.cli.main import ALLOCATIONS_PER_COLLECTION, Commands


def run(action):
    """The exit code of a command that only calls `action`."""
    commands = Commands(commands=[click.Command("act", callback=action)])
    with pytest.raises(SystemExit) as stopped:
        commands.main(["act"])
    return stopped.value.code


def test_pandapower_is_quiet_only_during_a_command(caplog):
    caplog.set_level(logging.INFO, "pandapower")
    logger = logging.getLogger("pandapower")
    during = []
    assert run(lambda: during.append(logger.level)) == 0
    assert (during, logger.level) == ([logging.ERROR], logging.INFO)


def test_garbage_is_collected_rarely_only_during_a_command():
    before, during = gc.get_threshold(), []
    gc.set_threshold(700, 10, 10)
    try:
        assert run(lambda: during.append(gc.get_threshold()[0])) == 0
        assert (during, gc.get_threshold()) == ([ALLOCATIONS_PER_COLLECTION], (700, 10, 10))
    finally:
        gc.set_threshold(*before)


def test_what_a_legacy_code_page_lacks_is_replaced(monkeypatch):
    stdout = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stdout)
    assert run(lambda: print("π", end="", flush=True)) == 0
    assert stdout.buffer.getvalue() == b"?"
