"""The order book: the offers of all products that a requirement buys, as one set of bids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_inertia.adapter.offers.block_bids import read_block_bids
from pp_inertia.adapter.offers.columns import check_spellings, owner_labels
from pp_inertia.adapter.offers.inertia import INERTIA
from pp_inertia.adapter.offers.product import Product
from pp_inertia.adapter.tables.columns import Net, Table
from pp_inertia.common.arrays import Bools, Floats, Ints, Labels
from pp_inertia.errors import Faults
from pp_inertia.market.bids import Bids, BlockBids
from pp_inertia.market.solvers.linear.programme import SharedLimits

TERM_DIGITS = 10
"""Terms are rounded to the digits that a site's name has, so that equal ones stay equal when a net is saved."""


class ByPeriod(NamedTuple):
    """The rows of the operating measures in a tender, where an offer has one for each period in which it may be used.

    They are the last rows of the book. An offer's first row is in no period, and has no capacity.
    """

    measure: Ints
    """The position of each row's offer among those of operating measures."""
    period: Ints
    hours: Floats
    limits: SharedLimits


@dataclass(frozen=True, eq=False)
class Offers:
    """Every row of each product's table, in the order of the products. A row out of service has no capacity."""

    products: tuple[Product, ...]
    """Inertia comes first."""
    product: Ints
    index: pd.Index
    name: Labels
    owners: Labels
    """The label of each owner code, sorted."""
    bus: Ints
    """Position in net.bus."""
    terms: Floats
    """The values of the product's terms, followed by blanks."""
    bids: Bids
    true_price: Floats
    """NaN where none is given."""
    in_service: Bools
    converter: Ints
    """Position in `headroom_mw`, or −1."""
    headroom_mw: Floats
    by_period: ByPeriod | None = None

    def rows(self, product: Product) -> Bools:
        return np.asarray(self.product == self.products.index(product))

    def terms_of(self, product: Product) -> Floats:
        return self.terms[self.rows(product), : len(product.terms)]

    def direction(self, f_hz: float) -> Floats:
        """By offer, as `Product.direction` gives it."""
        return np.concatenate([product.direction(self.terms_of(product), f_hz) for product in self.products])

    def mw_per_unit(self, mw_per_mws: float) -> Floats:
        return np.array([product.mw_per_unit(mw_per_mws) for product in self.products])[self.product]

    @property
    def inertial(self) -> Bools:
        return self.rows(INERTIA)

    @property
    def hourly(self) -> Bools:
        """The rows of operating measures. They are the last ones."""
        return np.array([product.hourly for product in self.products])[self.product]

    @property
    def measure(self) -> Ints:
        """By row, the position of its offer among those of operating measures, or −1 for a contract."""
        hourly = self.hourly
        own = self.by_period.measure if self.by_period else np.arange(hourly.sum())
        return np.append(np.full((~hourly).sum(), -1), own)

    @property
    def offer(self) -> Ints:
        """By row, the position of its offer among all."""
        return np.where(self.hourly, (~self.hourly).sum() + self.measure, np.arange(len(self.bids)))

    @property
    def hours(self) -> Floats:
        """By row, how many times its award is paid for."""
        hours = np.ones(len(self.bids))
        if self.by_period:
            hours[self.hourly] = self.by_period.hours
        return hours

    def totals(self, award: Floats) -> dict[str, float]:
        """By each product's column."""
        return {product.total: float((award * self.hours)[self.rows(product)].sum()) for product in self.products}

    def totals_by_owner(self, award: Floats) -> dict[str, Floats]:
        return {each.total: self.bids.by_owner(award * self.hours * self.rows(each)) for each in self.products}

    def in_periods(self, by_period: ByPeriod, most: Floats) -> "Offers":
        """Return the book with these rows for its operating measures, and with these capacities in them."""
        contracts = np.flatnonzero(~self.hourly)
        rows = np.append(contracts, len(contracts) + by_period.measure)
        hours = np.append(np.ones(len(contracts)), by_period.hours)
        bids, blocks = self.bids, self.bids.block_bids
        blocks = blocks and BlockBids(blocks.minimum[rows], blocks.fixed[rows], blocks.group[rows], blocks.parent[rows])
        capacity = np.append(bids.capacity[contracts], most)
        bids = replace(bids.take(rows), capacity=capacity, price=bids.price[rows] * hours, block_bids=blocks)
        columns = ("product", "index", "name", "bus", "terms", "true_price", "in_service", "converter")
        return replace(self, bids=bids, by_period=by_period, **{name: getattr(self, name)[rows] for name in columns})

    def with_rows(self, product: Product, bus: Ints, terms: Sequence[float] = ()) -> "Offers":
        """Return the book with a row for each bus after the product's own. They have no capacity, and the owner 0."""
        at = np.count_nonzero(self.product <= self.products.index(product))

        def inserted(column: Any, value: Any) -> Any:
            new = np.broadcast_to(value, (len(bus), *column.shape[1:])).astype(column.dtype)
            return np.concatenate([column[:at], new, column[at:]])

        bids, blocks = self.bids, self.bids.block_bids
        if blocks:  # Only offers of inertia have parents, and those rows keep their positions.
            amounts = inserted(blocks.minimum, 0.0), inserted(blocks.fixed, 0.0)
            blocks = BlockBids(*amounts, inserted(blocks.group, -1), inserted(blocks.parent, -1))
        capacity, price, slope = (inserted(column, 0.0) for column in (bids.capacity, bids.price, bids.slope))
        first_index = self.index[self.rows(product)].to_numpy(int).max(initial=-1) + 1
        return replace(
            self,
            product=inserted(self.product, self.products.index(product)),
            index=pd.Index(inserted(self.index.to_numpy(int), first_index + np.arange(len(bus)))),
            name=inserted(self.name, None),
            owners=self.owners if len(self.owners) else np.array([""], object),
            bus=inserted(self.bus, bus),
            terms=inserted(self.terms, np.pad(np.array(terms, float), (0, self.terms.shape[1] - len(terms)))),
            bids=Bids(capacity, price, slope, inserted(bids.owner, 0), max(bids.owners, 1), block_bids=blocks),
            true_price=inserted(self.true_price, np.nan),
            in_service=inserted(self.in_service, True),
            converter=inserted(self.converter, -1),
        )

    def truthful(self) -> Bids | None:
        """The bids at their true prices, or None if those are the bids."""
        price = np.where(np.isnan(self.true_price), self.bids.price, self.true_price)
        return None if np.array_equal(price, self.bids.price) else replace(self.bids, price=price)


def read_offers(
    net: Net, faults: Faults, notes: list[str], products: Sequence[Product] = (INERTIA,), *, simulated: bool = False
) -> Offers:
    """Terms are checked only if the offers are to be `simulated`. A measure that nobody offers is left out."""
    products = [product for product in products if not product.hourly or len(Table(net, product.table, faults))]
    tables = [Table(net, product.table, faults) for product in products]
    columns, buses = [], []
    for product, table in zip(products, tables, strict=True):
        columns.append(product.checked_columns(net["f_hz"], table) if simulated else product.columns(table))
        table.refuse(table.frame.index.duplicated(), "the index occurs twice", "Give every row its own index")
        buses.append(product.locate(net, table, columns[-1]["in_service"], notes))
    product_of_row = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    index = tables[0].frame.index
    name, owner, active = (np.concatenate([each[key] for each in columns]) for key in ("name", "owner", "in_service"))

    def amounts(names: Sequence[str], blank: float) -> Floats:
        """Each product's column of that name. It is blank where there is none, and in rows out of service."""
        parts = [each.get(key, np.full(len(each["name"]), blank)) for each, key in zip(columns, names, strict=True)]
        return np.where(active, np.concatenate(parts), blank)

    converter: Ints = np.full(len(active), -1)
    headroom_mw: Floats = np.zeros(0)
    if len(products) > 1:
        index = pd.Index(np.concatenate([table.frame.index for table in tables]), int)
        _check_spellings_across(net, tables, owner, active, faults)
    kinds = np.array([product.label for product in products], object)[product_of_row]
    owners, code = np.unique(owner_labels(index, owner, name, kinds.tolist()), return_inverse=True)
    if len(products) > 1:
        converter, headroom_mw = _converters(tables, code, active)
    indivisible = np.array([product.indivisible for product in products])[product_of_row] & active
    bids = Bids(
        capacity=np.where(indivisible, 1.0, amounts([product.capacity for product in products], 0.0)),
        price=amounts([product.price for product in products], 0.0),
        slope=amounts([f"price_slope_per_{product.unit}2" for product in products], 0.0),
        owner=code,
        owners=len(owners),
        block_bids=_padded(read_block_bids(tables[0], columns[0], code[: len(tables[0])]), indivisible),
    )
    return Offers(
        products=tuple(products),
        product=product_of_row,
        index=index,
        name=name,
        owners=owners,
        bus=np.concatenate(buses),
        terms=_terms(products, columns),
        bids=bids,
        true_price=amounts([f"true_{product.price}" for product in products], np.nan),
        in_service=active,
        converter=converter,
        headroom_mw=headroom_mw,
    )


def _terms(products: Sequence[Product], columns: Sequence[dict[str, Any]]) -> Floats:
    width = max(len(product.terms) for product in products)
    parts = [np.full((len(each["name"]), width), np.nan) for each in columns]
    for product, typed, part in zip(products, columns, parts, strict=True):
        for at, values in enumerate(product.term_values(typed)):
            distinct, row = np.unique(np.nan_to_num(values), return_inverse=True)
            part[:, at] = np.array([float(f"{value:.{TERM_DIGITS}g}") for value in distinct])[row]
    return np.vstack(parts)


def _padded(block_bids: BlockBids | None, indivisible: Bools) -> BlockBids | None:
    """Extend the block bids of inertia over the other products, whose `indivisible` offers have a minimum of one."""
    if block_bids is None and not indivisible.any():
        return None
    block_bids = block_bids or BlockBids(np.zeros(0), np.zeros(0), np.arange(0), np.arange(0))
    more = (0, len(indivisible) - len(block_bids.minimum))
    return BlockBids(
        minimum=np.pad(block_bids.minimum, more) + indivisible,
        fixed=np.pad(block_bids.fixed, more),
        group=np.pad(block_bids.group, more, constant_values=-1),
        parent=np.pad(block_bids.parent, more, constant_values=-1),
    )


def _check_spellings_across(net: Net, tables: Sequence[Table], owner: Labels, active: Bools, faults: Faults) -> None:
    """A fault is reported for the last table, and names the rows of the others with their table."""
    if faults.found:
        return
    *others, last = tables
    labels = [f"{row} of {table.name}" for table in others for row in table.frame.index]
    frame = pd.DataFrame(index=[*labels, *last.frame.index])
    check_spellings(Table({"bus": net["bus"], last.name: frame}, last.name, faults), owner, active)


def _converters(tables: Sequence[Table], owner: Ints, active: Bools) -> tuple[Ints, Floats]:
    """Each row's converter, and each converter's headroom. A headroom with no converter's name is the row's own."""
    name = np.concatenate([table.texts("converter") for table in tables])
    headroom = np.concatenate([table.numbers("headroom_mw") for table in tables])
    unnamed = active & pd.isna(name) & ~np.isnan(headroom)
    converter = pd.factorize(np.where(active, name, np.array(None)))[0]
    converter[unnamed] = converter.max(initial=-1) + 1 + np.arange(unnamed.sum())
    groups = pd.DataFrame({"owner": owner, "headroom": headroom}).groupby(converter)
    several_owners = (converter >= 0) & (groups["owner"].transform("nunique").to_numpy() > 1)
    not_one_headroom = (converter >= 0) & (groups["headroom"].transform("nunique").to_numpy() != 1)
    starts = np.cumsum([len(table) for table in tables])[:-1]
    for table, rows in zip(tables, np.split(several_owners, starts), strict=True):
        table.refuse(
            rows, "the converter has offers of several owners", "Give them one owner, or name each converter apart"
        )
    for table, rows in zip(tables, np.split(not_one_headroom, starts), strict=True):
        table.refuse(rows, "the converter has no headroom_mw, or several", "Enter one value, in any of its rows")
    return converter, groups["headroom"].max().loc[0:].to_numpy(float)
