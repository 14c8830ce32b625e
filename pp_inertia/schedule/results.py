"""The results of a schedule, read from its store when they are first asked for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import count
from pp_inertia.files.disk import PathLike, write_files
from pp_inertia.files.export import csv_text, save_tables
from pp_inertia.market.payments import RULES
from pp_inertia.requirements import from_json
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.wording import bought, money
from pp_inertia.schedule.store import FolderStore, Store


class Schedule:
    """Money is for each period's whole length; prices are per MW·s and hour. A period that failed holds NaN."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def requirement(self) -> Requirement:
        return from_json(self._store.manifest["terms"]["requirement"])

    @property
    def run(self) -> pd.Series:
        """The options."""
        return pd.Series(self._store.manifest["terms"])

    def __str__(self) -> str:
        return "\n".join(_decision(self))

    @property
    def notes(self) -> list[str]:
        """What was assumed."""
        return list(self._store.manifest["notes"])

    @cached_property
    def offers(self) -> pd.DataFrame:
        """Each offer's name, owner and bus."""
        offers = pd.DataFrame(self._store.manifest["offers"]).astype({"offer": int, "name": object, "owner": object})
        return offers.set_index("offer")

    @cached_property
    def periods(self) -> pd.DataFrame:
        """The market's summary row for each period, beside the regulatory rule and the grid unaided."""
        return pd.concat(self._store.read("periods")).set_index("time")

    def _by_offer(self, column: str) -> pd.DataFrame:
        values = np.concatenate([batch[column].to_numpy() for batch in self._store.read("offers")])
        return pd.DataFrame(values.reshape(len(self.periods), len(self.offers)), self.periods.index, self.offers.index)

    @cached_property
    def awards(self) -> pd.DataFrame:
        """MW·s, with a row for each period and a column for each offer."""
        return self._by_offer("inertia_mws")

    @cached_property
    def payments(self) -> pd.DataFrame:
        """Laid out like `awards`."""
        return self._by_offer("payment")

    @cached_property
    def prices(self) -> pd.DataFrame:
        """What one more MW·s at each offer's bus is worth, laid out like `awards`; NaN where it offers nothing."""
        return self._by_offer("price_per_mws")

    @cached_property
    def response(self) -> pd.DataFrame:
        """Under a GridCode, a row for each period and response offer."""
        if "response" not in self._store.manifest:
            return pd.DataFrame(columns=["time", "offer", "name", "owner", "bus", "p_mw", "cost", "payment"])
        offers = pd.DataFrame(self._store.manifest["response"]).set_index("offer")
        rows = pd.concat(self._store.read("response"), ignore_index=True)
        return rows[["time", "offer"]].join(offers, on="offer").join(rows.drop(columns=["time", "offer"]))

    @cached_property
    def settlement(self) -> pd.DataFrame:
        """Each owner's totals over the periods that cleared."""
        columns = ["inertia_mws_h", "cost", "payment", "regulatory_cost", "pivotal"]
        totals = np.zeros((len(self.offers), len(columns)))
        for periods, offers in zip(self._store.read("periods"), self._store.read("offers"), strict=True):
            offers = offers.assign(
                inertia_mws_h=offers["inertia_mws"] * periods["hours"].to_numpy().repeat(len(totals))
            )
            totals += np.nansum(offers[columns].to_numpy(dtype=float).reshape(len(periods), *totals.shape), axis=0)
        by_offer = pd.DataFrame(totals, self.offers["owner"], columns)
        if len(self.response):
            response = self.response.groupby(["owner", "offer"])[columns[1:]].sum().droplevel("offer")
            by_offer = pd.concat([by_offer, response.astype(float)])
        by_owner = by_offer.groupby("owner")
        settlement = by_owner[columns[:-1]].sum()
        settlement.insert(3, "profit", settlement["payment"] - settlement["cost"])
        return settlement.assign(pivotal_periods=by_owner["pivotal"].max().astype(int))

    def export(self, path: PathLike) -> list[Path]:
        """Write the periods, the settlement, and each offer's result in each period, as `save_tables` does."""
        tables, path = {"periods": self.periods, "settlement": self.settlement}, Path(path)
        tables |= {"response": self._numbered(self.response)} if len(self.response) else {}
        if path.suffix.lower() != ".csv":
            return save_tables(tables | {"offers": pd.concat(self._named_offers())}, path)
        # This table can have millions of rows, so it goes to disk batch by batch.
        offers = path.with_stem(f"{path.stem}_offers")
        text = (csv_text(batch, header=not at) for at, batch in enumerate(self._named_offers()))
        write_files(
            {offers: (part.encode("utf-8" if at else "utf-8-sig", errors="replace") for at, part in enumerate(text))}
        )
        return [*save_tables(tables, path), offers]

    def _numbered(self, table: pd.DataFrame) -> pd.DataFrame:
        numbers = self._store.manifest.get("case_numbers")
        return numbered(pd.Series(numbers, dtype="Int64").rename(int) if numbers else None, table)

    def _named_offers(self) -> Iterator[pd.DataFrame]:
        offers = self._numbered(self.offers)
        for batch in self._store.read("offers"):
            yield batch[["time", "offer"]].join(offers, on="offer").join(batch.drop(columns=["time", "offer"]))


def load_schedule(folder: PathLike) -> Schedule:
    """The results that `run_schedule` left in a folder."""
    return Schedule(FolderStore.open(Path(folder)))


def _decision(schedule: Schedule) -> list[str]:
    periods = schedule.periods
    cleared = periods[periods["status"] == "cleared"]
    span = f"{count(len(periods), 'period')} from {periods.index[0]}, {periods['hours'].sum():,.6g} h in all"
    lines = [f"Requirement: {schedule.requirement}, in {span}."]
    for number, what in (
        (len(periods) - len(cleared), "did not clear"),
        (int((cleared["shortfall_mws"] > 0).sum()), "cleared with a shortfall"),
    ):
        lines[0] += f" {count(number, 'period')} {what}." if number else ""
    if buying := int(cleared.filter(["inertia_mws", "response_mw"]).any(axis=1).sum()):
        cost, paid, regulatory = (money(cleared[column].sum()) for column in ("cost", "payment", "regulatory_cost"))
        lines.append(
            f"The market buys inertia{' or response' * ('response_mw' in cleared)} in {count(buying, 'period')}, "
            f"at most {bought(cleared.filter(['inertia_mws', 'response_mw']).max())}. "
            f"The accepted bids come to {cost}, and the {RULES[schedule.run['payment']].title} payments to {paid}. "
            f"The regulatory rule would pay {regulatory}."
        )
    return lines if buying else [*lines, "Nothing is bought."]
