"""Fast frequency response: power that follows the event, or the frequency of its own bus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.equations import Equations, Signal, Value
from pp_inertia.dynamics.blocks import Infeed, Terminal
from pp_inertia.dynamics.controls import delay
from pp_inertia.dynamics.equipment import TINY, Equipment, Site
from pp_inertia.dynamics.timeline import BLIND_S, INSTANT_S, SPAN_S

SHORTEST_RAMP_S = 1e-5
"""Stands in for a step."""
LONGEST_HOLD_S = 300.0
"""A longer duration is simulated as this one. Governors have settled by then, so the second dip is the same."""
SHORTEST_DELAY_S = 0.01
"""Of a proportional response. Without any, it would answer the turn of the angle that its own power gives."""


class ResponseTerms(NamedTuple):
    """Zero stands for none of the last three."""

    delay_s: float
    ramp_s: float
    trigger_hz: float
    full_hz: float
    duration_s: float

    def direction(self, f_hz: float) -> float:
        """The sign of its power."""
        return -1.0 if self.trigger_hz > f_hz else 1.0

    @property
    def last_change_s(self) -> float:
        """From the trigger."""
        return self.delay_s + self.ramp_s + min(self.duration_s, LONGEST_HOLD_S)


class _Clock:
    """The time, the length of the step that ends there, and what relays measure."""

    def __init__(self, equations: Equations) -> None:
        self.time = equations.time
        self.step = self.time - equations.previous(self.time, -INSTANT_S)
        self.frequency = cache(self._frequency)

    def _frequency(self, terminal: Terminal) -> Signal:
        """Its deviation, from the last three angles. A relay sees nothing of their jump at the event."""
        equations = self.time.equations
        turned = terminal.angle - equations.previous(terminal.angle, terminal.angle.rest)
        mean = turned * (self.time.exceeds(0.0) / (2 * math.pi * self.step))
        ahead = self.step / (self.step + equations.previous(self.step, INSTANT_S))
        return self.time.exceeds(BLIND_S - INSTANT_S) * (mean + ahead * (mean - equations.previous(mean)))

    def ramp(self, elapsed: Signal, ramp_s: float) -> Signal:
        """From 0 to 1. One that is shorter than a step is spread over it, which keeps its energy."""
        ramp_s = max(ramp_s, SHORTEST_RAMP_S)
        return ((elapsed - ramp_s / 2) / self.step.clip(low=ramp_s) + 0.5).clip(0.0, 1.0)

    def latch(self, excess: Signal) -> tuple[Signal, Signal]:
        """Whether the signal was positive in an earlier step, and when it first crossed zero."""
        equations = self.time.equations
        fired = equations.remembered()
        fired_at = equations.remembered()
        crosses = (1 - fired) * excess.exceeds(0.0)
        beyond = excess.above(0.0)
        short_before = equations.previous(excess.below(0.0), -excess.rest)
        crossing = self.time - self.step * beyond / (beyond + short_before + TINY)
        equations.remember(fired, fired + crosses)
        equations.remember(fired_at, fired_at + crosses * crossing)
        return fired, fired_at

    def slewed(self, target: Signal, ramp_s: float) -> Signal:
        """It follows the target, by at most 1 in ramp_s."""
        if not ramp_s:
            return target
        last = self.time.equations.remembered()
        most = self.step / ramp_s
        followed = last + (target - last).clip(-most, most)
        self.time.equations.remember(last, followed)
        return followed


def _activation(terms: ResponseTerms, terminal: Terminal, clock: _Clock) -> tuple[Signal, Signal]:
    """The share of its award that it gives, and whether it has yet to change by the clock."""
    fired: Value = 1.0
    elapsed = clock.time
    trigger = terms.trigger_hz - terminal.f_hz
    if terms.trigger_hz:
        fired, fired_at = clock.latch(terms.direction(terminal.f_hz) * (trigger - clock.frequency(terminal)))
        elapsed = clock.time - fired_at
    if terms.full_hz not in (0.0, terms.trigger_hz):
        seen = delay(clock.frequency(terminal), max(terms.delay_s, SHORTEST_DELAY_S))
        asked = ((seen - trigger) / (terms.full_hz - terms.trigger_hz)).clip(0.0, 1.0)
        share = clock.slewed(asked, terms.ramp_s)
    else:
        share = clock.ramp(elapsed - terms.delay_s, terms.ramp_s) * fired
    left_s = terms.last_change_s - elapsed
    if terms.duration_s:
        share *= clock.ramp(left_s, 0.0) * fired
    return share, left_s.exceeds(0.0) * fired


@dataclass(frozen=True, eq=False)
class Reserve(Equipment):
    """Without a trigger, a site answers a loss of generation in its own island, whatever the frequency does."""

    point: Ints
    terms: Sequence[ResponseTerms]

    @property
    def last_change_s(self) -> Floats:
        """Most triggers are met within a span of the event."""
        return np.array([each.last_change_s + (SPAN_S if each.trigger_hz else 0.0) for each in self.terms])

    @property
    def drop_s(self) -> Floats:
        return np.array([each.last_change_s if each.duration_s else 0.0 for each in self.terms])

    def feed(self, sites: Sequence[Site]) -> list[Infeed]:
        if not sites:
            return []
        equations = sites[0].amount.equations
        infeeds = []
        with equations.exactly():
            clock = _Clock(equations)
            for site, terms in zip(sites, self.terms, strict=True):
                share, pending = _activation(terms, site.terminal, clock)
                mw = terms.direction(site.terminal.f_hz) * site.amount * share
                infeeds.append(Infeed(mw, 0.0 * mw, pending=site.amount * pending, until_covered=not terms.trigger_hz))
        return infeeds
