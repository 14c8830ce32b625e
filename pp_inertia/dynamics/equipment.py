"""What a purchase adds to the full model: blocks that grow with the award, or power that is fed in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pp_inertia.common.arrays import Floats, Ints
from pp_inertia.dae.equations import Signal
from pp_inertia.dynamics.blocks import Block, Infeed, Terminal

COVER = 1.1
"""Ramps without a trigger stop once together they give this multiple of the loss. The nadir has passed by then."""
TINY = 1e-9
"""Keeps a share defined where there is nothing to share."""


class Site(NamedTuple):
    """What equipment is connected to."""

    terminal: Terminal
    amount: Signal
    island: int
    loss: Signal
    """The MW that the event takes from its island."""


class Equipment(ABC):
    """The sites of one product."""

    point: Ints
    gives_way: ClassVar[bool] = False
    """Whether its power is the first to be cut at a converter's headroom."""

    @property
    def last_change_s(self) -> Floats:
        """By site, about when it last does anything by the clock."""
        return np.zeros(len(self.point))

    @property
    def drop_s(self) -> Floats:
        """By site, about when its power ends abruptly; zero if it never does."""
        return np.zeros(len(self.point))

    @abstractmethod
    def feed(self, sites: Sequence[Site]) -> list[Infeed]:
        """Writes down the equations of each site."""


class Scaled(Equipment):
    """Each block stands for one unit of the product."""

    gives_way = True

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.point = np.array([block.point for block in blocks], int)

    def feed(self, sites: Sequence[Site]) -> list[Infeed]:
        infeeds = []
        for block, site in zip(self.blocks, sites, strict=True):
            unit = block.feed(site.terminal)
            infeeds.append(unit._replace(p=site.amount * unit.p, q=site.amount * unit.q))
        return infeeds


@dataclass(frozen=True, eq=False)
class Sites:
    """The equipment of all products, one after the other. Arrays are by site."""

    equipment: Sequence[Equipment]
    converter: Ints
    """Sites with the same number from 0 share their headroom."""
    headroom_mw: Floats

    def __add__(self, other: "Sites") -> "Sites":
        """They share no converter."""
        theirs = np.where(other.converter < 0, -1, other.converter + self.converter.max(initial=-1) + 1)
        headroom_mw = np.append(self.headroom_mw, other.headroom_mw)
        return Sites([*self.equipment, *other.equipment], np.append(self.converter, theirs), headroom_mw)

    @property
    def point(self) -> Ints:
        return np.concatenate([np.arange(0), *(each.point for each in self.equipment)])

    @property
    def last_change_s(self) -> Floats:
        return np.concatenate([np.zeros(0), *(each.last_change_s for each in self.equipment)])

    @property
    def drop_s(self) -> Floats:
        return np.concatenate([np.zeros(0), *(each.drop_s for each in self.equipment)])

    def feed(self, sites: Sequence[Site]) -> list[Infeed]:
        """A converter's control goes on as if it gave the power that its limit cuts off, and so stays in step."""
        infeeds: list[Infeed] = []
        gives_way: list[bool] = []
        for equipment in self.equipment:
            infeeds += equipment.feed(sites[len(infeeds) :][: len(equipment.point)])
            gives_way += [equipment.gives_way] * len(equipment.point)
        _stop_when_covered(infeeds, sites)
        for converter in np.unique(self.converter[self.converter >= 0]).tolist():
            members = np.flatnonzero(self.converter == converter).tolist()
            headroom_mw = float(self.headroom_mw[members[0]])
            if math.isinf(headroom_mw):
                continue
            equations = sites[0].amount.equations
            total = equations.total(infeeds[at].p for at in members)
            excess = total.above(headroom_mw) - total.below(-headroom_mw)
            cut = [at for at in members if gives_way[at]] or members
            size = equations.total(sites[at].amount + TINY for at in cut)
            for at in cut:
                share = (sites[at].amount + TINY) / size if len(cut) > 1 else 1.0
                infeeds[at] = infeeds[at]._replace(p=infeeds[at].p - excess * share)
        return infeeds


def _stop_when_covered(infeeds: list[Infeed], sites: Sequence[Site]) -> None:
    for island, loss in {site.island: site.loss for site in sites}.items():
        ramps = [at for at, site in enumerate(sites) if site.island == island and infeeds[at].until_covered]
        if not ramps:
            continue
        most = COVER * loss.above(0.0)
        share = most / (most + loss.equations.total(infeeds[at].p for at in ramps).above(most) + TINY)
        for at in ramps:
            infeeds[at] = infeeds[at]._replace(p=infeeds[at].p * share)


class Standing(NamedTuple):
    """Sites whose amounts were bought earlier."""

    sites: Sites
    amount: Floats
