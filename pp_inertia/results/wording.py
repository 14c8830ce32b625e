"""Figures in plain words."""

import math

from pp_inertia.requirements.base import Requirement


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or not value else f"{value:.3g}"


def mws(value: float) -> str:
    return f"{value:,.0f} MW·s" if abs(value) >= 100 else f"{value:.3g} MW·s"


def worst(value: float, requirement: Requirement) -> str:
    if not math.isfinite(value):  # JSON stores infinity as NaN
        return "unbounded"
    return f"{value:.4g} {requirement.words.unit}".strip()
