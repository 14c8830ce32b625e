"""The periods in which a requirement is not met, in words."""

import pandas as pd

from pp_inertia.errors import count, listing
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.verdict import set_aside_in_words
from pp_inertia.security.jobs import SIMULATED, UNSOLVED, UNSTABLE

REASONS = {UNSOLVED: ", for want of a power flow", UNSTABLE: ", where the grid is unstable before any event"}


def unmet_periods(periods: pd.DataFrame, requirement: Requirement) -> list[str]:
    """Return a sentence for each reason."""
    set_aside = periods.get("set_aside", pd.Series("", periods.index))
    ground = periods.get("ground", pd.Series(SIMULATED, periods.index))
    missed = {reason: ground == kind for kind, reason in REASONS.items()}
    missed[""] = (periods["shortfall_mws"] > 0) & (set_aside == "") & (ground == SIMULATED)
    sentences = [
        f"It is not met in {count(int(rows.sum()), 'period')} ({listing(periods.index[rows], 3)}){reason}."
        for reason, rows in missed.items()
        if rows.any()
    ]
    return list(filter(None, [set_aside_in_words(set_aside, requirement), *sentences]))
