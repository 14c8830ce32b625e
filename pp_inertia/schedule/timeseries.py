"""The market as the `run` function of pandapower's run_timeseries."""

from collections.abc import Callable
from typing import Any

from pandapower.auxiliary import LoadflowNotConverged

from pp_inertia.adapter.tables.columns import Net
from pp_inertia.clearing.run import run_market
from pp_inertia.errors import ClearingError
from pp_inertia.requirements import check_requirement
from pp_inertia.requirements.base import Requirement


class _StepNotCleared(ClearingError, LoadflowNotConverged):  # type: ignore[misc]
    """run_timeseries records this as a failed step, and goes on if it was told to continue on divergence."""


def timeseries_run(requirement: Requirement, **options: Any) -> Callable[..., None]:
    """A function for `run_timeseries(net, run=...)` that calls `run_market` with these arguments in each step."""
    check_requirement(requirement)

    def run(net: Net, **_power_flow_options: Any) -> None:
        net["converged"] = False
        try:
            run_market(net, requirement, **options)
        except ClearingError as error:
            raise _StepNotCleared(str(error)) from error
        net["converged"] = True

    return run
