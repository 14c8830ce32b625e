"""Everything that a released version offered is still there. Additions pass."""

import json
from pathlib import Path

import pytest
from released.interface import describe, documented, signature

import pp_inertia as ppi
from pp_inertia.cli.main import main

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


def test_nothing_released_has_gone_or_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = describe()
    lost = [
        f"{subject}: {fact}" for subject in RELEASED for fact in RELEASED[subject] if fact not in now.get(subject, ())
    ]
    assert lost == []


def test_the_lock_holds_only_names_that_the_manual_shows():
    assert documented(RELEASED) == RELEASED
    assert documented({"Rocof()": [".limit", ".no_such_name"]}) == {"Rocof()": [".limit"]}


def test_a_solver_that_fails_exits_with_4(monkeypatch):
    def fail(*_):
        raise ppi.SolverError("no optimum")

    monkeypatch.setattr(ppi, "run_market", fail, raising=False)
    assert main(["demo"], standalone_mode=False) == 4


@pytest.mark.parametrize(
    ("changed", "passes"),
    [
        (lambda net, bus=1, extra=2, *, strict=False, more=None: None, True),
        (lambda net, bus=1, strict=False: None, True),
        (lambda net, bus=1: None, False),
        (lambda net, bus=1, *, strict=True: None, False),
        (lambda net, extra=2, bus=1, *, strict=False: None, False),
        (lambda net, *, bus=1, strict=False: None, False),
        (lambda grid, bus=1, *, strict=False: None, False),
        (lambda net, bus=1, *, strict=False, needed: None, False),
    ],
)
def test_the_lock_tells_an_addition_from_a_break(changed, passes):
    assert (set(signature(lambda net, bus=1, *, strict=False: None)) <= set(signature(changed))) == passes
