"""Checks awards against all periods. An event is simulated unless its bound leaves it within every limit."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.common.arrays import Bools, Floats, Ints
from pp_inertia.common.lazy import cached_property
from pp_inertia.common.workers import progress
from pp_inertia.constraints.cures import Prospect
from pp_inertia.dynamics.measures import BusRocof
from pp_inertia.schedule.period import Row
from pp_inertia.schedule.power_flow_plan import LOAD_SCALE, PowerFlowPlan
from pp_inertia.tender.checker import Job, available_in
from pp_inertia.tender.estimate import JUDGED, LIMITS, ROCOF, SAG, Estimator
from pp_inertia.tender.evidence import Evidence
from pp_inertia.tender.journal import Journal, key_of
from pp_inertia.tender.survey import survey

FIRST_WAVES = (3, 8, 16)
"""How many periods are simulated before the bounds are renewed. A miss ends the check only after these.

Half of each wave are the most urgent periods. The others are as unlike as can be, which calibrates the bounds.
"""
GROWTH = 2
"""Of each later wave. Faster growth renews the bounds less often, and may simulate more than they would ask."""
FEWEST_SAMPLED, MOST_SAMPLED, SAMPLED_WORK = 24, 400, 100_000
"""The last awards are simulated in full in so many periods that periods × events × buses is about the third."""
EXHAUSTIVE = 300
"""With up to so many periods × events, the optima behind the payments are simulated in all of them too."""
LOW_VOLTAGES = 4
"""The sample also has so many periods of the lowest voltage."""
FRAGILE = 0.5
"""Near a collapse, all awards are simulated wherever any have shown this lasting sag."""
RUNNER_UP = 0.75
"""From this lasting sag on, the worst period of an event that is not in the market may join it."""
NEW_PERIODS, NEAR = 4, 0.85
"""A check adds at most so many periods to the market, with the events that use this part of a limit there."""
MOST_HELD = 48
"""Periods that join the market to be charged for their own shortfalls. Each more slows every step of every search."""
FAILED, SUDDEN = 1e6, 10.0
"""They rank misses: failures come first, and of those the sudden ones by their size, then the others by their sag."""
JOBS_A_BATCH = 8
"""At most. More make fewer files, and lose more to an interruption."""

Run = Callable[[Iterator[list[Job]], int], Any]
"""Gives a generator of what each of so many batches found."""


class Screening:
    """`rows` are the periods that differ, and `hours` says by their times for how long each one's shortfall is charged.

    The first measure is the RoCoF as it is reported, and is no limit.
    """

    def __init__(
        self, plan: PowerFlowPlan, rows: list[Row], hours: pd.Series, run: Run, journal: Journal, *, buy_stability: bool
    ) -> None:
        self.times = hours.index
        self._hours = np.asarray(hours, float)
        self.buy_stability = buy_stability
        self._run = run
        self._journal = journal
        limited = plan.terms.requirement.constraints(plan.study, np.inf).measures  # type: ignore[attr-defined]
        self.measures = [limited[0] if limited[0].early else BusRocof(1.0), *limited]
        available = np.array([available_in(plan, row) for row in rows])
        seen = survey(plan, rows)
        self.estimator = Estimator(plan, seen, available, self.measures)
        self.rows = [
            row | {LOAD_SCALE: scale} if found else row
            for row, scale, found in zip(rows, seen.load_scale, ~np.isnan(seen.lowest_voltage), strict=True)
        ]
        self.held: Bools = np.zeros_like(self.estimator.happens)
        """By period and event, whether the market has it as a constraint."""
        self.stand_in: Ints = np.full(self.held.shape, -1)
        """By period and event, the held period at whose shortfall it is charged, or −1."""
        self.set_aside: Bools = np.zeros_like(self.held)
        """By period and event, whether it fails with nothing bought, and no plan that was found cures it."""
        self.unsolved: Bools = np.zeros(len(rows), bool)
        """The periods without a power flow."""
        self._given_up: Bools = np.zeros(self.held.shape[1], bool)
        """The events for which a search has failed. Only a trial plan that meets the code then counts as a cure."""
        self._only_holds: Bools = np.zeros_like(self.held)
        self.notes: dict[int, list[str]] = {}
        self.event_names: dict[int, str] = {}
        self.unaided = Evidence(self.estimator, np.zeros(len(plan.study.offers.bids)))
        self.awards = self.unaided
        self._earlier: tuple[Evidence, Floats] | None = None
        """The awards of the check before, and the bound on their ratio."""
        self._deepest_sag = np.full(self.held.shape, np.nan)
        """By period and event, under any awards so far."""
        self._others: dict[bytes, Evidence] = {}
        """Of the last check, by the award."""

    def check(self, awards: list[Floats], *, final: bool = True) -> bool:
        """The market's awards come first. If any has a miss that the market does not know of, `held` grows.

        Unless it is `final`, the check only looks for misses worse than those known. Where the grid holds, the first
        waves will do.
        """
        if not np.array_equal(awards[0], self.awards.award):
            self._earlier = (self.awards, self._ratio()) if self.awards.asked.any() else None
            self.awards = Evidence(self.estimator, awards[0])
        distinct = {award.tobytes(): award for award in awards if not np.array_equal(award, awards[0])}
        self._others = {key: self._others.get(key) or Evidence(self.estimator, each) for key, each in distinct.items()}
        others = list(self._others.values())
        everyone = [self.awards, *others]
        self._simulate(dict.fromkeys(everyone, self.held))
        if self._near_collapse:
            self._simulate({self.awards: np.isnan(self._deepest_sag) & self.held.any(axis=0) & self.estimator.happens})
            self._simulate(dict.fromkeys(everyone, (self._deepest_sag > FRAGILE) & ~self.set_aside))
        for wave in count():
            wanted, urgency = self._wanted(others if wave else [], final)
            finished = wave > 0 and not urgency.any()
            may_end = finished or wave >= len(FIRST_WAVES)
            if may_end and self._hold_misses(everyone):
                return False
            if may_end and not final:
                return True
            if may_end and self._near_collapse and self._sample(others, wanted):
                continue
            if finished and not self._sample(others, wanted):
                return not self._charge_misses(everyone)
            last = len(FIRST_WAVES) - 1
            size = FIRST_WAVES[min(wave, last)] * GROWTH ** max(wave - last, 0)
            chosen = np.zeros(len(urgency), bool)
            chosen[np.argsort(-urgency, kind="stable")[: size - size // 2]] = True
            chosen[self._varied(size // 2, np.flatnonzero((urgency > 0) & ~chosen))] = True
            self._simulate({each: pairs & chosen[:, None] for each, pairs in wanted.items()})
        raise AssertionError

    @property
    def _near_collapse(self) -> bool:
        """Whether the awards leave an event of the market near failure, or beyond. No estimate holds there."""
        used = self.awards.used[self.held & ~self.set_aside]
        return bool(np.isinf(used).any() or (used[:, SAG] > NEAR).any())

    def hold_tightest(self) -> None:
        """For a market that needs nothing: the event that uses most of a limit with nothing bought."""
        used = np.nan_to_num(self.unaided.used[..., LIMITS], nan=-2.0).max(axis=2)
        used[self.set_aside] = -1.0
        self.held[np.unravel_index(used.argmax(), used.shape)] = True

    def give_up(self, cases: list[tuple[int, int]]) -> None:
        """Set aside what a market has set aside. Each case is a period and the index of an event."""
        for period, index in cases:
            event = self.estimator.index == index
            self.set_aside[period, event] = True
            self._given_up |= event
        self.set_aside |= self._only_holds & self._given_up & ~self.held
        if (self.held & ~self.set_aside).any():
            self.held &= ~self.set_aside

    def _ratio(self) -> Floats:
        """Of the awards: as simulated, or else its bound."""
        awards = self.awards
        ratio = awards.own_ratio()
        if self._earlier:
            earlier, earlier_ratio = self._earlier
            nearby = awards.ratio_beside(earlier, earlier_ratio)
            ratio = np.where(np.isnan(earlier.used) & ~np.isnan(ratio), ratio, np.fmin(ratio, nearby))
        return np.where(np.isnan(awards.used), ratio, awards.ratio)

    def bounds(self) -> tuple[Floats, Floats]:
        """For the awards, and with nothing bought."""
        ratio = self._ratio()
        unaided = self.unaided
        usual = np.fmax.reduce(unaided.ratio, axis=(0, 1), where=np.isfinite(unaided.ratio), initial=0.0)
        estimated = unaided.estimate * np.fmin(unaided.own_ratio(), usual) * self.estimator.happens[..., None]
        return self.awards.bound(ratio), np.where(unaided.asked[..., None], unaided.used, estimated)

    def _known_miss(self, evidence: Evidence) -> Floats:
        """By event and limit, the use that the market knows of, and at least the whole limit."""
        known = np.fmax.reduce(np.where((self.held & ~self.set_aside)[..., None], evidence.used, np.nan), initial=1.0)[
            :, JUDGED
        ]
        return np.where(np.isinf(known).any(axis=1, keepdims=True), np.inf, known)

    def _wanted(self, others: list[Evidence], final: bool) -> tuple[dict[Evidence, Bools], Floats]:
        """What is yet to be simulated, and how urgent each period is. The awards go wherever others do."""
        ratio = self._ratio()
        wanted = {}
        urgency = np.zeros(len(self.rows))
        for evidence in (self.awards, *others):
            own = evidence is self.awards
            bound = evidence.bound(ratio if own else evidence.ratio_beside(self.awards, ratio))[..., JUDGED]
            threshold = 1.0 if final else self._known_miss(evidence)
            wanted[evidence] = (bound > threshold).any(axis=2) & ~evidence.asked & (own | ~self.set_aside)
            rough = np.nan_to_num(evidence.estimate[..., JUDGED], nan=1.0)
            guess = np.where(np.isinf(bound), 2 * rough, bound).max(axis=2)
            urgency = np.maximum(urgency, np.where(wanted[evidence], guess, 0.0).max(axis=1))
        wanted[self.awards] = np.any(list(wanted.values()), axis=0)
        return wanted, urgency

    def _hold_misses(self, everyone: list[Evidence]) -> bool:
        """Adds the periods of the worst misses to `held`, each with the events for which it is the worst."""
        used = {}
        misses: list[tuple[float, int]] = []
        for evidence in everyone:
            own = np.where(self.set_aside[..., None], np.nan, evidence.used[..., JUDGED])
            sag = own[..., [SAG]]
            depth = np.where(sag > 1, sag, SUDDEN + np.abs(self.estimator.loss_mw)[..., None])
            used[evidence] = np.where(np.isinf(own), FAILED + depth, np.nan_to_num(own))
            missed = np.fmax.reduce(own, initial=0.0) > self._known_miss(evidence) * (1 + 1e-9)
            misses += zip(used[evidence].max(axis=0)[missed], used[evidence].argmax(axis=0)[missed], strict=True)
        if not misses:
            return False
        curable = np.isfinite(self._known_miss(self.awards)).all(axis=1)
        is_open = np.asarray(self.held.any(axis=1))
        worst_first = pd.unique(np.array([period for _, period in sorted(misses, reverse=True)]))
        is_open[worst_first[~is_open[worst_first]][:NEW_PERIODS]] = True
        periods = np.flatnonzero(is_open)
        unheld = ~np.asarray(self.held.any(axis=0))
        for figures in used.values():
            worst = figures[periods].max(axis=0)
            event, measure = np.nonzero((worst > 1) | ((worst > NEAR) & unheld[:, None]))
            self.held[periods[figures[periods].argmax(axis=0)[event, measure]], event] = True
        if self.awards.award.any():
            self._hold_runners_up(used[self.awards][..., SAG] * curable)
        return True

    @property
    def charged_hours(self) -> Floats:
        """By period and event, the hours of a held case and of those for which it stands in."""
        hours = self._hours[:, None] * self.held
        period, event = np.nonzero((self.stand_in >= 0) & ~self.held)
        np.add.at(hours, (self.stand_in[period, event], event), self._hours[period])
        return np.asarray(hours)

    def _charge_misses(self, everyone: list[Evidence]) -> bool:
        """Make the market charge for every miss, where it falls short at a price. Tell whether any was left out."""
        self.stand_in[~np.take_along_axis(self.held, self.stand_in, axis=0) | self.held | self.set_aside] = -1
        uses = [np.nan_to_num(each.used[..., LIMITS], posinf=FAILED).max(axis=2) for each in everyone]
        worst_use = np.max(uses, axis=0)
        missed = (worst_use > 1) & ~self.held & ~self.set_aside & (self.stand_in < 0)
        if not missed.any():
            return False
        is_open = np.asarray(self.held.any(axis=1))
        closed = np.flatnonzero(missed.any(axis=1) & ~is_open)
        by_use = closed[np.argsort(-(worst_use * missed)[closed].max(axis=1), kind="stable")]
        joining = int(np.clip(MOST_HELD - is_open.sum(), 0, len(closed)))
        is_open[by_use[np.linspace(0, len(closed), joining, endpoint=False).astype(int)]] = True
        self.held |= missed & is_open[:, None]
        for period, event in np.argwhere(missed & ~self.held).tolist():
            use = next(each[:, event] for each in uses if each[period, event] > 1)
            worse = np.flatnonzero(self.held[:, event] & (use >= use[period]))
            if len(worse):
                self.stand_in[period, event] = worse[use[worse].argmin()]
            else:
                self.held[period, event] = True
        return True

    def _hold_runners_up(self, sag: Floats) -> None:
        """Each period collapses at an edge of its own, so the worst does not stand for the next."""
        sag = np.where(self.held, 0.0, sag)
        deepest = sag.max(axis=0)
        events = np.argsort(-deepest, kind="stable")[: min(NEW_PERIODS, np.count_nonzero(deepest > RUNNER_UP))]
        self.held[sag.argmax(axis=0)[events], events] = True

    def _sample(self, others: list[Evidence], wanted: dict[Evidence, Bools]) -> bool:
        """Simulates every event in periods of all kinds, beside what is wanted. False if that has been done."""
        happens = self.estimator.happens
        work = max(happens.sum(axis=1).mean(), 1) * len(self.estimator.study.model.buses)
        size = int(np.clip(SAMPLED_WORK / work, FEWEST_SAMPLED, MOST_SAMPLED))
        sampled = np.zeros_like(happens)
        sampled[np.argsort(self.estimator.survey.lowest_voltage, kind="stable")[:LOW_VOLTAGES]] = True
        varied = self._varied(size, np.arange(len(self.rows)))
        sampled[varied[:FEWEST_SAMPLED]] = True
        few = sampled.copy() if size < len(self.rows) else np.ones_like(happens)
        sampled[varied] = True
        if self._near_collapse:  # A grid may fail without warning.
            sampled |= self.held.any(axis=0)
        wanted = wanted | {self.awards: wanted[self.awards] | sampled}
        if self.awards.award.any():
            rocof = self.awards.estimate[..., ROCOF]
            largest = rocof >= 0.5 * rocof.max(axis=1, keepdims=True)
            wanted[self.unaided] = few & (largest | (happens.sum() <= EXHAUSTIVE))
        if happens.sum() <= EXHAUSTIVE:
            wanted |= dict.fromkeys([self.awards, *others], np.ones_like(happens))
        return self._simulate(wanted)

    @cached_property
    def _features(self) -> Floats:
        """By period: the dispatch, the commitment and the availability, which count alike."""
        seen = self.estimator.survey
        inertia = seen.running * self.estimator.study.grid.machines.inertia
        parts = (np.hstack([seen.output_mw, seen.link_mw]), inertia, self.estimator.available)
        features = np.hstack([part / (np.linalg.norm(part.std(axis=0)) or 1.0) for part in parts])
        return np.asarray(features[:, np.ptp(features, axis=0) > 0], np.float32)

    def _varied(self, size: int, periods: Ints) -> Ints:
        """Of these periods, each time the one that is least like any before."""
        if size >= len(periods):
            return periods
        features = self._features[periods]
        distance = np.square(features - features.mean(axis=0)).sum(axis=1)
        chosen = np.zeros(size, int)
        for number in range(size):
            chosen[number] = distance.argmax()
            to_last = np.square(features - features[chosen[number]]).sum(axis=1)
            distance = np.minimum(distance, to_last) if number else to_last
        return periods[chosen]

    def _simulate(self, wanted: dict[Evidence, Bools]) -> bool:
        """Whether there was anything new to do."""
        wanted = {evidence: pairs & ~evidence.asked for evidence, pairs in wanted.items()}
        jobs = {}
        for period in np.flatnonzero(np.any(list(wanted.values()), axis=(0, 2))).tolist():
            asking = [evidence for evidence, pairs in wanted.items() if pairs[period].any()]
            events = [self.estimator.index[wanted[evidence][period]] for evidence in asking]
            awards = [each.award for each in asking]
            job = Job(period, str(self.times[period]), self.rows[period], awards, events, self.buy_stability)
            jobs[key_of(period, awards, events, self.buy_stability)] = job, asking
        new = []
        for key, (job, asking) in jobs.items():
            if known := self._journal.get(key):
                self._enter(job, asking, known)
            else:
                new.append(key)
        size = int(np.clip(len(new) // 16, 1, JOBS_A_BATCH))
        batches = [new[first : first + size] for first in range(0, len(new), size)]
        if batches:
            with closing(self._run(([jobs[key][0] for key in keys] for keys in batches), len(batches))) as results:
                for keys, found in progress(zip(batches, results, strict=True), len(batches), "checks"):
                    self._journal.put(dict(zip(keys, found, strict=True)))
                    for key, each in zip(keys, found, strict=True):
                        self._enter(*jobs[key], each)
        for evidence, pairs in wanted.items():
            evidence.asked |= pairs
        return bool(jobs)

    def _enter(self, job: Job, asking: list[Evidence], found: dict[str, Any]) -> None:
        self.notes[job.period] = found["notes"]
        self.event_names |= {int(index): name for index, name in found["names"].items()}
        allowed = np.append([measure.allowed for measure in self.measures], 1.0)
        position = pd.Index(self.estimator.index)
        self.unsolved[job.period] = "no power flow" in found
        for index, prospect in found.get("prospects", ()):
            case = job.period, position.get_loc(index)
            self._only_holds[case] = prospect == Prospect.HOLDS
            hopeless = prospect == Prospect.FAILS or (self._only_holds[case] and self._given_up[case[1]])
            self.set_aside[case] |= hopeless and not self.held[case]
        for evidence, run in zip(asking, found["runs"], strict=False):
            if run:
                events, figures, shortfall_mws = run
                evidence.used[job.period, position.get_indexer(events)] = np.array(figures) / allowed
                if evidence.award.any():
                    used = evidence.used[job.period]
                    sag = np.where(np.isinf(used).any(axis=1), np.inf, used[:, SAG])
                    self._deepest_sag[job.period] = np.fmax(self._deepest_sag[job.period], sag)
                evidence.shortfall_mws[job.period] = max(evidence.shortfall_mws[job.period], shortfall_mws)
