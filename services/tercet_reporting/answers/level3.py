"""The three Level 3 reports, from the totals of each day."""

from collections.abc import Sequence
from typing import Any

import asyncpg

from tercet_contracts.money import rounded
from tercet_contracts.reporting.level3 import CostQuery, LevelQuery
from tercet_invoices.terms import standard_terms
from tercet_reporting.level3.blame import NO_INVOICE
from tercet_reporting.selection import BY_DAY, OF_ACCOUNT, Keys, Selection, percent, period_of

_TOTALS = "(SELECT *, merchant AS account FROM level3_totals WHERE count > 0) totals"
_AMOUNTS = {"sales", "sent", "unpriced", "saving_earned", "saving_missed"}
_SUMS = "sum(count)::bigint AS sale_count, sum(volume) AS sales, sum(missed) AS saving_missed"
# A cursor holds whole numbers.
_RANKS = "(sum(missed) * 100)::bigint AS cost, least(sum(volume), 1e18)::bigint AS size"
_DEAREST: Keys = {"cost": int, "size": int}


async def levels(selection: Selection[LevelQuery]) -> list[dict[str, Any]]:
    rising = OF_ACCOUNT | {"level": int}
    _keep(selection, "level")
    await selection.within_reach("day", _TOTALS, BY_DAY | rising)
    rows = f"""
        SELECT *, {percent("sales", "sum(sales) OVER (PARTITION BY day, account, currency)")} share
        FROM (
            SELECT {period_of("day", selection.query.period)} AS day,
                account, currency, name::integer AS level, {_SUMS},
                sum(sent) AS sent, sum(unpriced) AS unpriced, sum(saving) AS saving_earned
            FROM {_TOTALS} WHERE {selection.conditions()} GROUP BY 1, 2, 3, 4
        ) summed
    """
    return _in_own_decimals(await selection.page(rows, BY_DAY, rising))


async def findings(selection: Selection[CostQuery]) -> list[dict[str, Any]]:
    _keep(selection, "finding")
    rows = f"""
        SELECT name AS code, currency, {_SUMS}, {_RANKS}
        FROM {_TOTALS} WHERE {selection.conditions()} GROUP BY 1, 2
    """
    found = await selection.page(rows, _DEAREST, {"code": str, "currency": str})
    return [row | {"remedy": _remedy(row["code"])} for row in _in_own_decimals(found)]


async def products(selection: Selection[CostQuery]) -> list[dict[str, Any]]:
    _keep(selection, "product")
    rows = f"""
        SELECT nullif(name, '') AS sku, nullif(description, '') AS description, account, currency,
            md5(name || '/' || description) AS product, {_SUMS}, {_RANKS}
        FROM {_TOTALS} WHERE {selection.conditions()} GROUP BY name, totals.description, 3, 4
    """
    return _in_own_decimals(await selection.page(rows, _DEAREST, OF_ACCOUNT | {"product": str}))


def _keep(selection: Selection[Any], kind: str) -> None:
    selection.equal("kind", kind)
    selection.own()
    selection.days("day")
    selection.alike("currency")


def _in_own_decimals(rows: Sequence[asyncpg.Record]) -> list[dict[str, Any]]:
    return [
        {name: rounded(v, row["currency"]) if name in _AMOUNTS else v for name, v in row.items()}
        for row in rows
    ]


def _remedy(code: str) -> str:
    if code == NO_INVOICE:
        return "Send the invoice with the payment, or add it before the batch closes."
    rule = standard_terms().findings.get(code)
    return rule.message if rule else ""
