"""The results of a schedule, read from its store when they are first asked for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.response import RESPONSE
from pp_inertia.adapter.tables.numbering import numbered
from pp_inertia.common.lazy import cached_property
from pp_inertia.errors import count
from pp_inertia.files.disk import PathLike, write_files
from pp_inertia.files.export import csv_text, save_tables
from pp_inertia.market.payments import RULES
from pp_inertia.requirements import from_json
from pp_inertia.requirements.base import Requirement
from pp_inertia.results.verdict import REDISPATCH, redispatch_in_words, set_aside_in_words, stability_cost_in_words
from pp_inertia.results.wording import bought, money
from pp_inertia.schedule.store import FolderStore, Store


class Schedule:
    """The results of `run_schedule`. It prints as plain words.

    Money is for each period's whole length, and prices are per MW·s and hour. A period that failed holds NaN.

    Attributes
    ----------
    periods : DataFrame
        Each period's summary, status and note. Under a `GridCode` also its `stability_cost`, and the names of the
        events that are `set_aside` and not met. Where operating measures are offered, `redispatch_cost` is that of
        meeting the code with those alone, and is blank where they cannot.
    offers : DataFrame
        Each offer's name, owner and bus.
    awards, payments, prices : DataFrame
        A row for each period and a column for each offer of inertia. Awards are in MW·s.
    response : DataFrame
        A row for each period and offer of fast response.
    products : dict of DataFrame
        The same by name, for every product but inertia that has offers.
    settlement : DataFrame
        Each owner's totals.
    requirement, run, notes
        What was cleared, with which options, and what was assumed.
    """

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
    def products(self) -> dict[str, pd.DataFrame]:
        """For each product but inertia that has offers, a row for each period and offer."""
        tables = {}
        for product in self.requirement.products[1:]:
            if product.name in self._store.manifest:
                offers = pd.DataFrame(self._store.manifest[product.name]).set_index("offer")
                tables[product.name] = _named(pd.concat(self._store.read(product.name), ignore_index=True), offers)
        return tables

    @property
    def response(self) -> pd.DataFrame:
        """A row for each period and offer of fast response."""
        columns = ["time", "offer", "name", "owner", "bus", RESPONSE.award, "cost", "payment"]
        return self.products.get(RESPONSE.name, pd.DataFrame(columns=columns))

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
        for rows in self.products.values():
            own = rows.groupby(["owner", "offer"])[columns[1:]].sum().droplevel("offer")
            by_offer = pd.concat([by_offer, own.astype(float)])
        by_owner = by_offer.groupby("owner")
        settlement = by_owner[columns[:-1]].sum()
        settlement.insert(3, "profit", settlement["payment"] - settlement["cost"])
        return settlement.assign(pivotal_periods=by_owner["pivotal"].max().astype(int))

    def export(self, path: PathLike) -> list[Path]:
        """Write the periods, the settlement, and each offer's result in each period, as `save_tables` does.

        Parameters
        ----------
        path : str or Path
            An xlsx workbook, or a csv name from which each table's is made.

        Returns
        -------
        list of Path
            The files written.

        Raises
        ------
        InputError
            A file cannot be written.
        """
        path = Path(path)
        tables = {"periods": self.periods, "settlement": self.settlement}
        tables |= {name: self._numbered(rows) for name, rows in self.products.items()}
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
            yield _named(batch, offers)


def _named(rows: pd.DataFrame, offers: pd.DataFrame) -> pd.DataFrame:
    """With each offer's description after its time and index."""
    return rows[["time", "offer"]].join(offers, on="offer").join(rows.drop(columns=["time", "offer"]))


def load_schedule(folder: PathLike) -> Schedule:
    """Open the results that `run_schedule` left in a folder.

    Parameters
    ----------
    folder : str or Path
        The `folder` of that run. It is not changed.

    Returns
    -------
    Schedule
        Its tables are read when they are first asked for.

    Raises
    ------
    InputError
        The folder holds no schedule, or one of a newer format.
    """
    return Schedule(FolderStore.open(Path(folder)))


def _decision(schedule: Schedule) -> list[str]:
    periods = schedule.periods
    cleared = periods[periods["status"] == "cleared"]
    span = f"{count(len(periods), 'period')} from {periods.index[0]}, {periods['hours'].sum():,.6g} h in all"
    lines = [f"Requirement: {schedule.requirement}, in {span}."]
    if len(cleared) < len(periods):
        lines[0] += f" {count(len(periods) - len(cleared), 'period')} did not clear."
    set_aside = cleared.get("set_aside", pd.Series("", cleared.index))
    lines[0] = f"{lines[0]} {set_aside_in_words(set_aside, schedule.requirement)}".rstrip()
    short = int(((cleared["shortfall_mws"] > 0) & (set_aside == "")).sum())
    if short:
        lines[0] += f" {count(short, 'period')} cleared with a shortfall."
    products = [product for product in schedule.requirement.products if product.total in cleared]
    totals = cleared[[product.total for product in products]]
    buying = int(totals.any(axis=1).sum())
    if not buying:
        return [*lines, "Nothing is bought."]
    cost, paid, regulatory = (money(cleared[column].sum()) for column in ("cost", "payment", "regulatory_cost"))
    purchase = (
        f"The market buys {' or '.join(product.name for product in products)} in {count(buying, 'period')}, at most "
        f"{bought(totals.max(), products)}. The accepted bids come to {cost}, and the "
        f"{RULES[schedule.run['payment']].title} payments to {paid}. The regulatory rule would pay {regulatory}."
    )
    if rule_short := int((cleared.get("regulatory_shortfall_mws", cleared["shortfall_mws"]) > 0).sum()):
        purchase += f" It falls short in {count(rule_short, 'period')}, so that is no measure of what the market saves."
    stability = stability_cost_in_words(cleared.filter(["stability_cost"]).sum())
    return [*lines, f"{purchase} {stability}".rstrip(), *_redispatch(cleared)]


def _redispatch(cleared: pd.DataFrame) -> list[str]:
    if "redispatch_cost" not in cleared:
        return []
    if unmet := int(cleared["redispatch_cost"].isna().sum()):
        return [f"Redispatch alone cannot meet the code in {count(unmet, 'period')}."]
    totals = cleared.select_dtypes("number").sum()
    short = cleared.loc[cleared["set_aside"] == "", "shortfall_mws"].sum()
    rows = {"market": {**totals, "shortfall_mws": short}, REDISPATCH: {"cost": totals["redispatch_cost"]}}
    summary = pd.DataFrame.from_dict(rows, orient="index")
    return [redispatch_in_words(summary.assign(set_aside_mws=0.0).fillna(0.0))]
