"""Writing to the ledger, and reading balances."""

from collections.abc import Sequence
from typing import NamedTuple

from tercet_contracts.fields import Page
from tercet_contracts.money import ZERO, rounded
from tercet_contracts.settlements import Balance
from tercet_runtime.database import Connection, Pool, columns
from tercet_settlement.accounting import Entry

_POST = """
    WITH posted AS (
        INSERT INTO ledger (merchant, currency, cause, kind, debit, credit, amount, rule)
        SELECT * FROM unnest(
            $1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::numeric[],
            $8::text[]
        )
        RETURNING *
    )
    INSERT INTO balances
    SELECT merchant, currency,
        sum(amount * ((credit = 'merchant_pending')::int - (debit = 'merchant_pending')::int)),
        sum(amount * ((credit = 'merchant_available')::int - (debit = 'merchant_available')::int))
    FROM posted GROUP BY merchant, currency ORDER BY merchant, currency
    ON CONFLICT (merchant, currency) DO UPDATE SET
        pending = balances.pending + excluded.pending,
        available = balances.available + excluded.available
"""


class Posting(NamedTuple):
    merchant: str
    currency: str
    cause: str
    entry: Entry


async def post(db: Connection, postings: Sequence[Posting]) -> None:
    if postings:
        rows = ((p.merchant, p.currency, p.cause, *p.entry) for p in postings)
        await db.execute(_POST, *columns(rows))


async def balances(pool: Pool, merchant: str, own_currency: str) -> Page[Balance]:
    """The merchant's own currency is listed even before any money has moved."""
    rows = await pool.fetch("SELECT * FROM balances WHERE merchant = $1", merchant)
    sums = {own_currency: (ZERO, ZERO)}
    sums |= {row["currency"]: (row["available"], row["pending"]) for row in rows}
    return Page(
        data=[
            Balance(
                currency=currency,
                available=rounded(available, currency),
                pending=rounded(pending, currency),
                reserve=rounded(ZERO, currency),
            )
            for currency, (available, pending) in sorted(sums.items())
        ]
    )
