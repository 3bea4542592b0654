"""The three Level 3 reports, from the totals of each day."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import asyncpg

from tercet_contracts.money import rounded
from tercet_contracts.reporting.level3 import CostQuery, LevelQuery
from tercet_invoices.terms import standard_terms
from tercet_reporting.level3.blame import NO_INVOICE
from tercet_reporting.selection import Selection, percent, period_of

_AMOUNTS = {"sales", "sent", "unpriced", "saving_earned", "saving_missed"}
_SUMS = """
    sum(count)::bigint AS sale_count, sum(volume) AS sales, sum(missed) AS saving_missed,
    (sum(missed) * 100)::bigint AS cost, least(sum(volume), 1e18)::bigint AS size
"""


async def levels(selection: Selection[LevelQuery]) -> list[dict[str, Any]]:
    rows = f"""
        SELECT *, {percent("sales", "sum(sales) OVER (PARTITION BY day, account, currency)")} share
        FROM (
            SELECT {period_of("day", selection.query.period)} AS day,
                merchant AS account, currency, name::integer AS level, {_SUMS},
                sum(sent) AS sent, sum(unpriced) AS unpriced, sum(saving) AS saving_earned
            FROM {_totals(selection, "level")} GROUP BY 1, 2, 3, 4
        ) summed
    """
    rising = {"account": str, "currency": str, "level": int}
    return _in_own_decimals(await selection.page(rows, {"day": date}, rising))


async def findings(selection: Selection[CostQuery]) -> list[dict[str, Any]]:
    rows = f"""
        SELECT name AS code, currency, {_SUMS} FROM {_totals(selection, "finding")} GROUP BY 1, 2
    """
    found = await selection.page(rows, {"cost": int, "size": int}, {"code": str, "currency": str})
    return [row | {"remedy": _remedy(row["code"])} for row in _in_own_decimals(found)]


async def products(selection: Selection[CostQuery]) -> list[dict[str, Any]]:
    rows = f"""
        SELECT nullif(name, '') AS sku, nullif(description, '') AS description,
            merchant AS account, currency, md5(name || '/' || description) AS product, {_SUMS}
        FROM {_totals(selection, "product")} GROUP BY name, level3_totals.description, 3, 4
    """
    rising: dict[str, type] = {"account": str, "currency": str, "product": str}
    return _in_own_decimals(await selection.page(rows, {"cost": int, "size": int}, rising))


def _totals(selection: Selection[Any], kind: str) -> str:
    selection.equal("kind", kind)
    selection.own("merchant")
    selection.days("day")
    selection.alike("currency")
    return f"level3_totals WHERE count > 0 AND {selection.conditions()}"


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
