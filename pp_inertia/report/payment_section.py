"""The section in which each winner can read why it was paid its amount."""

import pandas as pd

from pp_inertia.errors import listing
from pp_inertia.report.blocks import Section, Text
from pp_inertia.report.contents import with_award
from pp_inertia.report.tables import largest_first
from pp_inertia.results.wording import money

RULES = {
    "vcg": "Each winner is paid what it would cost to do without it. So its own prices do not set its payment.",
    "core": "Each winner is paid at most what it would cost to do without it, and less where a group of winners would "
    "otherwise get more than it is worth together.",
    "nodal": "Each winner is paid the price at each of its buses for what it supplies there.",
    "pay_as_bid": "Each winner is paid its accepted bids.",
}
NAMED_RIVALS = 4


def payment_section(owners: pd.DataFrame, replacements: pd.DataFrame, rule: str, *, trade_off: bool) -> Section | None:
    winners = largest_first(with_award(owners), "payment")
    if winners.empty:
        return None
    rows = dict(list(replacements.groupby("owner"))) if len(replacements) else {}
    otherwise = "poorer performance" if trade_off else "the shortfall penalty"
    lines = [_reason(str(owner), row, rows[owner], otherwise) for owner, row in winners.iterrows() if owner in rows]
    lead = RULES[rule]
    if 0 < len(lines) < len(winners):
        lead += f" This is spelt out for {len(lines):,} of the {len(winners):,} winners."
    return Section("Why each winner is paid that", [Text([lead]), *([Text(lines, "list")] if lines else [])])


def _reason(owner: str, awarded: pd.Series, rows: pd.DataFrame, otherwise: str) -> str:
    rivals = rows.dropna(subset="rival").sort_values("cost", key=abs, ascending=False)
    more, less = rivals[rivals["cost"] > 0], rivals[rivals["cost"] < 0]
    unmet = rows.loc[rows["rival"].isna(), "cost"].sum()
    parts = [f"more would be bought from {_named(more)}"] if len(more) else ["no other offer would step in"]
    parts += [f"less from {_named(less)}"] if len(less) else []
    parts += [f"{otherwise} would {'add' if unmet > 0 else 'save'} {money(abs(unmet))}"] if unmet else []
    return (
        f"{owner} bid {money(awarded['cost'])} and is paid {money(awarded['payment'])}. "
        f"Without it, {'; '.join(parts)}. In all, that would cost {money(rows['cost'].sum())}."
    )


def _named(rivals: pd.DataFrame) -> str:
    return listing((f"{row.rival} ({money(abs(row.cost))})" for row in rivals.itertuples()), NAMED_RIVALS)
