"""Plans that the operator or a bidder hands in."""

import json
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from pp_inertia.common.checks import positive
from pp_inertia.errors import InputError

_FORM = 'such as {39: 20_000}, or {"allocation": {39: 20_000}, "response_mw": {0: 150}}'


class Candidate(NamedTuple):
    name: str
    allocation: dict[int, float]
    """MW·s by the index in net.bus."""
    response_mw: dict[int, float]
    """By the index in net.response_offer."""


def checked_candidates(candidates: object) -> tuple[Candidate, ...]:
    if isinstance(candidates, Mapping | pd.Series | pd.DataFrame | str) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates must be a list of plans, {_FORM}. For a sheet, use read_candidates.")
    return tuple(_checked(plan, number) for number, plan in enumerate(candidates))


def stored_candidates(text: str) -> tuple[Candidate, ...]:
    """JSON has turned the indices into text."""
    return tuple(
        Candidate(plan["name"], _by_index(plan["allocation"]), _by_index(plan["response_mw"]))
        for plan in json.loads(text)
    )


def _by_index(amounts: Mapping[str, float]) -> dict[int, float]:
    return {int(index): amount for index, amount in amounts.items()}


def _checked(plan: Any, number: int) -> Candidate:
    source = f"candidates[{number}]"
    if isinstance(plan, tuple) and len(plan) == 2:
        plan = {"allocation": plan[0], "response_mw": plan[1]}
    if not isinstance(plan, Mapping | pd.Series):
        raise InputError(f"{source} is a {type(plan).__name__}, and no plan. Give a dict, {_FORM}.")
    parts = {key: value for key, value in plan.items() if key in Candidate._fields}
    if not parts:
        parts = {"allocation": plan}
    elif len(parts) < len(plan):
        other = next(key for key in plan.keys() if key not in parts)  # noqa: SIM118
        raise InputError(f"{source} has the key {other!r}. Use name, allocation and response_mw, {_FORM}.")
    return Candidate(
        source if parts.get("name") is None else str(parts["name"]),
        _amounts(parts.get("allocation"), f"{source}: the allocation", "bus"),
        _amounts(parts.get("response_mw"), f"{source}: response_mw", "response offer"),
    )


def _amounts(given: object, source: str, noun: str) -> dict[int, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{source} must be a dict or Series by the {noun}'s index, not {type(given).__name__}.")
    amounts: dict[int, float] = {}
    for index, amount in given.items():
        if not isinstance(index, Integral):
            raise InputError(f"{source} has the key {index!r}, which is no {noun}'s index. Give a plan {_FORM}.")
        if checked := positive(f"{source} of {noun} {index}", amount, or_zero=True):
            amounts[int(index)] = amounts.get(int(index), 0.0) + checked
    return amounts
