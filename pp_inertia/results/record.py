"""net.res_inertia_run: the one-row table through which a result explains itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_inertia.adapter.network.loads import CONSTANT_POWER, TYPICAL, load_model
from pp_inertia.adapter.offers.candidates import Candidate, stored_candidates
from pp_inertia.adapter.options import FLAT, ModelOptions
from pp_inertia.adapter.tables.columns import Net, check_net
from pp_inertia.common.checks import one_of, positive
from pp_inertia.common.identity import VERSION
from pp_inertia.errors import InputError
from pp_inertia.market.payments import RULES
from pp_inertia.requirements import check_requirement, from_json
from pp_inertia.requirements.base import Requirement

TABLE = "res_inertia_run"
FORMAT_VERSION = 1
CANDIDATES = "candidates"
"""The column that a run has if plans were handed in."""
LOADS = "loads"
"""The column in which a run that simulated events names its load model."""
DEFAULTS = asdict(ModelOptions("bus")) | {"model": None, "payment": "vcg", "shortfall_price_per_mws": None}


@dataclass(frozen=True)
class Terms:
    """Everything that a run is told besides the net."""

    requirement: Requirement
    options: ModelOptions
    payment: str = "vcg"
    shortfall_price: float | None = None
    candidates: tuple[Candidate, ...] = ()

    @classmethod
    def of(
        cls,
        requirement: Requirement,
        payment: str = "vcg",
        shortfall_price_per_mws: float | None = None,
        model: str | None = None,
        **options: str | bool | float,
    ) -> Terms:
        """From the public functions' arguments, checked."""
        requirement = check_requirement(requirement)
        price = (
            None if shortfall_price_per_mws is None else positive("shortfall_price_per_mws", shortfall_price_per_mws)
        )
        if options.get("linearise", FLAT) is FLAT:
            options["linearise"] = requirement.default_linearise
        chosen = ModelOptions(requirement.default_model if model is None else model, **options)  # type: ignore[arg-type]
        return cls(requirement, chosen, one_of("payment", payment, RULES), price)

    def columns(self) -> dict[str, object]:
        return {
            "format_version": FORMAT_VERSION,
            "pp_inertia_version": VERSION,
            "requirement": self.requirement.to_json(),
            "payment": self.payment,
            "shortfall_price_per_mws": self.shortfall_price or np.nan,
            **asdict(self.options),
        }


def has_result(net: Net) -> bool:
    return isinstance(net.get(TABLE), pd.DataFrame) and not net[TABLE].empty


def stored_terms(net: Net) -> Terms:
    """The terms of the net's last run."""
    check_net(net)
    if not has_result(net):
        raise InputError("The net holds no market result. Clear a market first, with run_market or `pp-inertia clear`.")
    row = net[TABLE].iloc[0]
    try:
        if int(row["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"The result is from the newer pp_inertia {row['pp_inertia_version']}. Upgrade to read it."
            )
        price = float(row["shortfall_price_per_mws"])
        options = {"linearise": row["linearise"], "strict": bool(row["strict"]), "tau_s": float(row["tau_s"])}
        requirement = _with_its_loads(net, from_json(row["requirement"]), row)
        terms = Terms.of(requirement, row["payment"], None if np.isnan(price) else price, row["model"], **options)
        return replace(terms, candidates=stored_candidates(row.get(CANDIDATES, "[]")))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"net.{TABLE} is damaged ({error!r}). Clear the market again, naming the requirement."
        ) from error


def stored_requirement(net: Net) -> Requirement:
    """Return the requirement of the net's last run, as it was stated."""
    stored_terms(net)
    return from_json(net[TABLE]["requirement"].iloc[0])


def _with_its_loads(net: Net, requirement: Requirement, run: pd.Series) -> Requirement:
    """Migrate a grid code whose run names no load model. In such a run, loads without shares held their power."""
    code = requirement.grid_code
    simulated_loads = code == requirement and run["linearise"] != "flat"
    if simulated_loads and LOADS not in run and load_model(net, code.zip_percent) == TYPICAL:
        requirement = replace(code, zip_percent=CONSTANT_POWER)
    return requirement


def given_or_stored(net: Net, requirement: Requirement | None, arguments: Mapping[str, Any]) -> Terms:
    """The terms among a public function's `arguments`. With no requirement they are those of the net's last run."""
    options = {name: arguments[name] for name in DEFAULTS if name in arguments}
    if requirement is not None:
        return Terms.of(requirement, **options)
    if any(value != DEFAULTS[name] for name, value in options.items()):
        raise InputError("Options need a requirement. To keep the stored one, pass read_result(net).requirement.")
    return _terms_to_repeat(net)


def inherited_options(
    net: Net, usual_model: str, model: str | None, linearise: str | None, strict: bool, tau_s: float | None
) -> ModelOptions:
    """What is None follows the net's last run, so that an analysis of a result sees the grid that its market saw."""
    check_net(net)
    last = ModelOptions(usual_model)
    if has_result(net):
        terms = stored_terms(net)
        chosen = terms.options.model != terms.requirement.default_model
        last = terms.options if chosen else replace(terms.options, model=usual_model)
    given: dict[str, Any] = {"model": model, "linearise": linearise, "strict": strict, "tau_s": tau_s}
    return replace(last, **{name: value for name, value in given.items() if value is not None})


def _terms_to_repeat(net: Net) -> Terms:
    """The stored terms, if they still mean what they meant."""
    terms = stored_terms(net)
    if net[TABLE]["bid_curves"].iloc[0]:
        raise InputError("The last run had bid_curves, which a net cannot store. Pass them and the requirement again.")
    if terms.requirement.names_buses and not net["res_bus_inertia"].index.equals(net["bus"].index):
        raise InputError("The stored requirement names buses, and the net's buses have changed since. Pass it again.")
    if terms.candidates and not net["res_bus_inertia"].index.equals(net["bus"].index):
        raise InputError("The stored candidates name buses, which have changed since. Pass the requirement again.")
    return terms
