"""Reconciliation records, and their counts."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import asyncpg

from tercet_contracts.reporting.reconciliation import MatchingQuery, RecordsQuery
from tercet_contracts.reporting.transactions import OperationDetails
from tercet_reporting.answers import names
from tercet_reporting.answers.transactions import keep_entry_modes
from tercet_reporting.selection import BY_DAY, OF_ACCOUNT, Selection, percent, period_of

_STATUSES = "matched", "pending", "mismatched", "resolved"
_OF_RECORD = (
    *("created_at", "owner", "id", "account", "book", "status", "reason", "amount", "currency"),
    *("reported_amount", "reported_currency", "operation_id", "payment_id", "processor_id"),
    *("kind", "processor", "reconciled_at"),
)
_OF_OPERATION = "payment_number", "operation_number", "partial", "performed_by"
_SHOWN = f"""
    SELECT {", ".join(f"r.{name}" for name in _OF_RECORD)}, r.id AS record_id,
        {", ".join(f"o.{name}" for name in (*_OF_OPERATION, *OperationDetails.model_fields))},
        coalesce(o.reference, r.reference) AS reference,
        CASE WHEN r.book = 'merchant' OR {{sees_all}} THEN r.resolved_by END AS resolved_by
    FROM page JOIN records r USING (owner, id) LEFT JOIN operations o USING (operation_id)
"""


async def summary(selection: Selection[MatchingQuery]) -> Sequence[asyncpg.Record]:
    column = "day" if selection.query.date_of == "system" else "reconciled_day"
    _keep_visible(selection)
    selection.days(column)
    selection.where(f"count > 0 AND isfinite({column})")
    rising = OF_ACCOUNT | {"book": str}
    if column == "day":
        await selection.within_reach(column, "record_tallies", BY_DAY | rising)
    counts = (f"sum(count * (status = '{status}')::int) AS {status}" for status in _STATUSES)
    sums = f"""
        SELECT {period_of(column, selection.query.period)} AS day, account, currency, book,
            sum(sale_count) AS sale_count, sum(sales) AS sales,
            sum(refund_count) AS refund_count, sum(refunds) AS refunds,
            sum(count) AS count, {", ".join(counts)}
        FROM record_tallies WHERE {selection.conditions()}
        GROUP BY 1, 2, 3, 4
    """
    return await selection.page(
        sums,
        falling=BY_DAY,
        rising=rising,
        then=f"SELECT *, {percent('matched', 'count')} AS success_rate FROM page",
    )


async def records(selection: Selection[RecordsQuery]) -> Sequence[asyncpg.Record]:
    query = selection.query
    selection.alike("payment_type")
    keep_entry_modes(selection, query.entry_mode)
    if query.payment_type or query.entry_mode:
        of_operation = f"SELECT operation_id FROM operations WHERE {selection.conditions()}"
        selection.where(f"operation_id IN ({of_operation})")

    _keep_visible(selection)
    selection.where("status <> 'withdrawn'")
    selection.alike("status", "reason", "kind", "partial")
    selection.times("created_at")
    await _keep_named(selection)
    if query.date_of == "system":
        selection.utc_days("created_at")
    else:
        selection.where("reconciled_at IS NOT NULL")
        selection.utc_days("reconciled_at")
        (tallies := selection.aside()).where("isfinite(reconciled_day)")
        tallies.days("reconciled_day")
        await selection.within_days("created_at", tallies, "record_tallies")

    return await selection.page(
        f"SELECT created_at, owner, id FROM records WHERE {selection.conditions()}",
        falling={"created_at": datetime, "owner": str, "id": int},
        then=_SHOWN.format(sees_all=selection.sees_all),
    )


def _keep_visible(selection: Selection[Any]) -> None:
    """Records and their tallies both have these columns."""
    selection.own()
    if not selection.sees_all:
        selection.where("is_shared")
    selection.alike("book", "currency", "processor", "method", "brand", "debit")


async def _keep_named(selection: Selection[RecordsQuery]) -> None:
    """A row with no movement goes by the names that the processor gave it."""
    if (operations := await names.named(selection)) is None:
        return
    query, earlier = selection.query, selection.conditions()
    selection.where("false" if query.operation_id or query.payment_number is not None else "true")
    selection.where("operation_id IS NULL")
    selection.alike("payment_id", "reference", "processor_id")
    selection.where(
        f"{earlier} AND (operation_id = ANY({{}}) OR {selection.conditions()})",
        [row["operation_id"] for row in operations],
    )
