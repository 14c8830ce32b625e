"""Each period's model is built once. All processes of this machine read it from a temporary folder after that."""

import os
import pickle
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pp_inertia.constraints.simulated import SimulatedConstraints
from pp_inertia.schedule.period import Plan, Row

IN_MEMORY = 16
"""The models that a process keeps. More are read less often, and take more memory."""
STORED_BUSES = 40_000
"""The stored models have at most so many buses together. A bus takes about 10 kB."""


@dataclass(eq=False)
class Models:
    """Without a `folder`, a model that has left the memory is built again."""

    plan: Plan
    folder: Path | None
    _recent: dict[int, SimulatedConstraints] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_recent": {}}

    def of(self, period: int, row: Row) -> SimulatedConstraints:
        model = self._recent.pop(period, None) or self._stored(period) or self._built(period, row)
        self._recent[period] = model
        if len(self._recent) > IN_MEMORY:
            del self._recent[next(iter(self._recent))]
        return model

    def _stored(self, period: int) -> SimulatedConstraints | None:
        path = self.folder / str(period) if self.folder else None
        return pickle.loads(path.read_bytes()) if path and path.exists() else None

    def _built(self, period: int, row: Row) -> SimulatedConstraints:
        terms = self.plan.terms
        model = terms.requirement.constraints(self.plan.operating_point(row), terms.shortfall_price or np.inf)
        assert isinstance(model, SimulatedConstraints)
        if self.folder and model.happens.any():
            model.limits  # noqa: B018 (its equations are stored too)
            with suppress(OSError):  # A full disk only costs time.
                _store(model, self.folder / str(period))
        return model


def temporary_folder(resources: ExitStack) -> Path | None:
    """Only this user can write to it, and it goes with the resources. None where there is no room for one."""
    with suppress(OSError):
        return Path(resources.enter_context(TemporaryDirectory(prefix="pp_inertia-", ignore_cleanup_errors=True)))
    return None


def _store(model: SimulatedConstraints, path: Path) -> None:
    from loky.backend.reduction import dumps  # Unlike pickle, it takes the classes of a user's script.

    if len(list(path.parent.iterdir())) * len(model.study.model.buses) < STORED_BUSES:
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(dumps(model))
        unfinished.replace(path)
