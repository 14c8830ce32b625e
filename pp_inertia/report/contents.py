"""What a result has data for. The pages ask here, and never which kind of requirement was cleared."""

import pandas as pd

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.requirements import all_products
from pp_inertia.requirements.base import Requirement
from pp_inertia.results import fingerprint
from pp_inertia.results.read import Result
from pp_inertia.results.record import TABLE as RUN


def award_columns() -> list[str]:
    """One for each product, in the summary and the owners' table."""
    return [product.total for product in all_products()]


def records_its_inputs(net: Net) -> bool:
    """Whether its result can tell that the net has not changed. Those of the first release cannot."""
    return bool({fingerprint.COLUMN, "digests"} & set(net[RUN]))


def needs_check(result: Result) -> bool:
    """Whether there are limits for `verify` that the market has not simulated itself."""
    return bool(result.requirement.grid_code) and not result.simulated


def worst_case_limit(requirement: Requirement) -> float | None:
    """The limit on the quantity that is reported as the worst case, if it has one."""
    code = requirement.grid_code
    limit: float | None = code.rocof_hz_per_s if code else requirement.limit
    return limit


def with_award(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have some of any product."""
    return frame[frame.filter(award_columns()).any(axis=1)]
